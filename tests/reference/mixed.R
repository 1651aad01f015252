# Random effects, by Laplace's approximation unless nAGQ is given.
source("tests/reference/common.R")
library(glmmTMB)

with_modes <- function(fit) {
  modes <- head(ranef(fit)$cond$site, 3)
  c(tmb_estimates(fit), list(modes_first3 = as.list(setNames(modes[[1]], rownames(modes)))))
}

counts <- function(data) {
  data$sample <- factor(data$sample)
  fit <- function(formula, family, zero = ~0) fit_tmb(formula, data, family, ziformula = zero)
  base <- count ~ spp + mined + (1 | site)
  zip <- fit(count ~ mined + (1 | site), poisson, ~mined)
  fits <- list(
    poisson = fit(base, poisson),
    negbin = fit(base, nbinom2),
    zip = zip,
    zinb = fit(base, nbinom2, ~mined),
    zinb_interaction = fit(count ~ spp * mined + (1 | site), nbinom2, ~1),
    zip_crossed = fit(count ~ mined + (1 | site) + (1 | spp), poisson, ~mined),
    zip_nested = fit(count ~ mined + spp + (1 | site / sample), poisson, ~1),
    hurdle_both_parts = fit(base, truncated_nbinom2, ~ spp + mined + (1 | site))
  )
  profile <- confint(zip, parm = "theta_", method = "uniroot")
  c(lapply(fits, with_modes), list(zip_sd_interval = exp(unname(profile[1, 1:2]))))
}

# The correlation of this slope with the intercept is 1.
counts_and_slope <- function(data) {
  slope <- fit_tmb(
    count ~ mined + Wtemp + (1 + Wtemp | spp), data, poisson,
    ziformula = ~1, on_boundary = TRUE
  )
  c(counts(data), list(zip_slope = list(loglik = loglik(slope))))
}

shares <- function(data) {
  terms <- ~ DistYard + (1 | ID.recep) + (1 | ID.source)
  below_one <- subset(data, weight < 1)
  fit <- fit_tmb(update(terms, weight ~ .), below_one, beta_family, ziformula = terms)
  list(beta_crossed = tmb_estimates(fit))
}

ratings <- function(data) {
  data <- transform(data, rating = ordered(rating), judge = factor(judge))
  lapply(c(ordinal_laplace = 1, ordinal_quadrature = 15), function(n_nodes) {
    fit <- ordinal::clmm(
      rating ~ temp + contact + (1 | judge),
      data = data, link = "probit", nAGQ = n_nodes
    )
    c(estimates(fit), sd = fit$ST$judge[[1]])
  })
}

write_results("mixed", c("glmmTMB", "ordinal"), list(
  streams = counts,
  salamanders = counts_and_slope,
  contacts = shares,
  equine = shares,
  wine = ratings
))
