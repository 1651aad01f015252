# pscl and MASS, with every other column in both parts.
source("tests/reference/common.R")
suppressMessages(library(pscl))

count_estimates <- function(fit) {
  result <- c(estimates(fit), list(aic = AIC(fit), first_means = unname(fitted(fit)[1:5])))
  result$theta <- unname(fit$theta)
  result
}

count_fits <- function(data) {
  zip <- zeroinfl(art ~ ., data, reltol = 1e-15)
  hurdle_poisson <- hurdle(art ~ ., data, reltol = 1e-15)
  constant <- zeroinfl(art ~ 1, data, reltol = 1e-15)
  observed <- cbind(seq_len(nrow(data)), data$art + 1)
  gain <- log(predprob(zip)[observed] / predprob(hurdle_poisson)[observed])
  list(
    zip = count_estimates(zip),
    zip_constant_inflation = count_estimates(zeroinfl(art ~ . | 1, data, reltol = 1e-15)),
    zinb = count_estimates(zeroinfl(art ~ ., data, dist = "negbin", reltol = 1e-15)),
    hurdle_poisson = count_estimates(hurdle_poisson),
    hurdle_negbin = count_estimates(hurdle(art ~ ., data, dist = "negbin", reltol = 1e-15)),
    negbin = count_estimates(MASS::glm.nb(art ~ ., data, control = glm.control(1e-12, 100))),
    poisson_loglik = loglik(glm(art ~ ., poisson, data)),
    zip_no_covariates = list(
      rate = exp(coef(constant)[[1]]),
      zero_inflation = plogis(coef(constant)[[2]]),
      loglik = loglik(constant)
    ),
    zip_sandwich_stderr = as.list(sqrt(diag(sandwich::sandwich(zip)))),
    vuong_zip_vs_hurdle_poisson_z = sqrt(nrow(data)) * mean(gain) / sd(gain)
  )
}

write_results("counts", c("pscl", "MASS", "sandwich"), list(biochemists = count_fits))
