# glmmTMB's negative binomial law with the variance mean * (1 + sigma). disp models log(sigma).
source("tests/reference/common.R")

# Each formula is text that both R and skzi read.
fit_nbinom1 <- function(data, family, formula, zero, dispersion = "1") {
  fit <- fit_tmb(
    as.formula(formula), data, family,
    ziformula = if (is.null(zero)) ~0 else reformulate(zero), dispformula = reformulate(dispersion)
  )
  model <- list(formula = formula, zero_formula = zero, dispersion_formula = dispersion)
  c(model, tmb_estimates(fit))
}

nbinom1_fits <- function(formula, zero_formula, dispersion, group = NULL) {
  function(data) {
    results <- list()
    for (kind in c("negbin", "zinb", "hurdle")) {
      family <- if (kind == "hurdle") glmmTMB::truncated_nbinom1() else glmmTMB::nbinom1()
      zero <- if (kind == "negbin") NULL else zero_formula
      results[[kind]] <- fit_nbinom1(data, family, formula, zero)
      results[[paste0(kind, "_dispersion")]] <- fit_nbinom1(data, family, formula, zero, dispersion)
      if (!is.null(group)) {
        mixed <- sprintf("%s + (1 | %s)", formula, group)
        results[[paste0(kind, "_random")]] <- fit_nbinom1(data, family, mixed, zero)
      }
    }
    results
  }
}

# Each zero formula is one whose inflation does not vanish.
write_results("nbinom1", "glmmTMB", list(
  biochemists = nbinom1_fits("art ~ fem + kid5", "log(ment + 1)", "fem", "phd"),
  fruits = nbinom1_fits("fruits ~ nutrient + amd + rack", "amd", "nutrient"),
  streams = nbinom1_fits("count ~ spp + mined", "mined", "mined", "site"),
  salamanders = nbinom1_fits("count ~ spp + mined", "DOP", "mined", "site")
))
