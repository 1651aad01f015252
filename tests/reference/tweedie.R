# glmmTMB's Tweedie law, with the variance sigma * mean^power. disp models log(sigma).
source("tests/reference/common.R")

# Each formula is text that both R and skzi read.
fit_tweedie <- function(data, formula, dispersion = "1", weighted = FALSE, power = NULL) {
  options <- list(dispformula = reformulate(dispersion))
  # Frequency weights: 1, 2, 3, 1, 2, 3, ...
  if (weighted) options$weights <- rep_len(1:3, nrow(data))
  if (!is.null(power)) {
    options$start <- list(psi = qlogis(power - 1))
    options$map <- list(psi = factor(NA))
  }
  fit <- do.call(fit_tmb, c(list(as.formula(formula), data, glmmTMB::tweedie()), options))
  model <- list(formula = formula, dispersion_formula = dispersion, weighted = weighted)
  result <- c(model, tmb_estimates(fit), power_is_fixed = !is.null(power))
  if (!is.null(power)) {
    return(c(result, power = power))
  }
  share <- plogis(fit$fit$par[["psi"]])
  stderr <- share * (1 - share) * sqrt(fit$sdr$cov.fixed["psi", "psi"])
  c(result, power = 1 + share, power_stderr = stderr)
}

tweedie_fits <- function(formula, dispersion, with_offset, group) {
  function(data) {
    list(
      plain = fit_tweedie(data, formula),
      dispersion = fit_tweedie(data, formula, dispersion),
      weights = fit_tweedie(data, formula, weighted = TRUE),
      offset = fit_tweedie(data, with_offset),
      random = fit_tweedie(data, sprintf("%s + (1 | %s)", formula, group)),
      fixed_power = fit_tweedie(data, formula, power = 1.5)
    )
  }
}

write_results("tweedie", "glmmTMB", list(
  rain = tweedie_fits(
    "rain ~ log(forecast + 1)",
    dispersion = "log(forecast + 1)",
    with_offset = "rain ~ sqrt(forecast) + offset(log(forecast + 1))",
    group = "month"
  ),
  credit = tweedie_fits(
    "expenditure ~ log(income) + owner + selfemp + dependents",
    dispersion = "log(income) + owner",
    with_offset = "expenditure ~ owner + selfemp + dependents + offset(log(income))",
    group = "active"
  ),
  pcod = tweedie_fits(
    "density ~ log(depth / 150) + I(log(depth / 150)^2)",
    dispersion = "log(depth / 150)",
    with_offset = "density ~ I(log(depth / 150)^2) + offset(log(depth))",
    group = "year"
  )
))
