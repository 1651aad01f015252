# Formulas, tests of terms, marginal means, sampling weights and clusters.
source("tests/reference/common.R")
suppressMessages(library(pscl))
library(ordinal)

formulas_and_weights <- function(data) {
  curved <- zeroinfl(
    art ~ fem * kid5 + ment + I(ment^2) | log(ment + 1), data,
    dist = "negbin", reltol = 1e-15
  )
  weight <- 200 + 100 * (seq_len(nrow(data)) %% 29)
  # zeroinfl takes weights that are no whole numbers, but the glm that starts it warns of them.
  weighted <- suppressWarnings(
    zeroinfl(art ~ fem + ment | ment, data, weights = weight / mean(weight), reltol = 1e-15)
  )
  list(
    formula = list(loglik = loglik(curved), theta = curved$theta),
    survey_weights = list(stderr = as.list(sqrt(diag(sandwich::sandwich(weighted)))))
  )
}

species_term <- function(data) {
  full <- zeroinfl(count ~ spp + mined | mined, data, dist = "negbin", reltol = 1e-15)
  reduced <- zeroinfl(count ~ mined | mined, data, dist = "negbin", reltol = 1e-15)
  species <- startsWith(names(coef(full)), "count_spp")
  effects <- coef(full)[species]
  mean_of <- function(level) mean(predict(full, transform(data, spp = level)))
  list(terms = list(
    loglik = loglik(full),
    wald_spp = sum(effects * solve(vcov(full)[species, species], effects)),
    likelihood_ratio_spp = 2 * (loglik(full) - loglik(reduced)),
    df = sum(species),
    mean_with_every_row_set_to_spp = sapply(levels(data$spp), mean_of, simplify = FALSE)
  ))
}

ratings <- function(data) {
  data$rating <- ordered(data$rating)
  probit <- clm(rating ~ temp + contact, data = data, link = "probit")
  gain <- function(nominal) {
    # No cold wine has the top rating, so one cutpoint runs off. The likelihood still converges.
    free <- suppressWarnings(
      clm(rating ~ temp + contact, nominal = nominal, data = data, link = "probit")
    )
    2 * (loglik(free) - loglik(probit))
  }
  # sandwich has the scores of polr, but not those of clm.
  polr <- MASS::polr(
    rating ~ temp + contact, data,
    method = "probit", Hess = TRUE, control = list(reltol = 1e-15)
  )
  clustered <- sandwich::vcovCL(polr, cluster = data$judge)
  list(
    ordinal_logit = estimates(clm(rating ~ temp + contact, data = data)),
    ordinal_probit = c(estimates(probit), list(
      parallel_slopes_likelihood_ratio = list(temp = gain(~temp), contact = gain(~contact)),
      cluster_stderr_by_judge_polr = as.list(sqrt(diag(clustered))[1:2])
    ))
  )
}

write_results("inference", c("pscl", "ordinal", "MASS", "sandwich"), list(
  biochemists = formulas_and_weights,
  streams = species_term,
  salamanders = species_term,
  wine = ratings
))
