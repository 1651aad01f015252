# Shares, amounts and successes. sigma is the precision of a beta law, and 1 / sqrt(shape) of a
# gamma law.
source("tests/reference/common.R")
library(glmmTMB)

results_of <- function(...) tmb_estimates(fit_tmb(...))

# No package has this model, so its likelihood is written out. No receiver has a remainder.
dirichlet <- function(data) {
  zeros <- glm(weight == 0 ~ DistYard + SameYard, binomial, data)
  linked <- subset(data, weight > 0)
  design <- model.matrix(~ DistYard + SameYard, linked)
  log_density <- function(coef) {
    alpha <- exp(design %*% coef)
    totals <- rowsum(alpha, linked$ID.recep)
    sum(lgamma(totals)) + sum((alpha - 1) * log(linked$weight) - lgamma(alpha))
  }
  start <- setNames(numeric(ncol(design)), colnames(design))
  control <- list(fnscale = -1, parscale = 1 / apply(design, 2, max), reltol = 1e-15)
  best <- optim(start, log_density, method = "BFGS", control = control)
  stopifnot(best$convergence == 0)
  list(loglik = loglik(zeros) + best$value, coef = as.list(best$par))
}

shares <- function(data) {
  below_one <- subset(data, weight < 1)
  list(
    beta = results_of(
      weight ~ DistYard + SameYard, below_one, beta_family,
      ziformula = ~ DistYard + SameYard
    ),
    beta_precision = results_of(
      weight ~ DistYard, below_one, beta_family,
      ziformula = ~DistYard, dispformula = ~SameYard
    ),
    dirichlet = dirichlet(data)
  )
}

probabilities <- function(data) {
  terms <- ~ smokers_diff + hospibed_diff
  list(beta = results_of(update(terms, proba ~ .), data, beta_family, ziformula = terms))
}

hours <- function(data) {
  terms <- ~ youngkids + age + education + experience
  working <- subset(data, hours > 0)
  zeros <- glm(update(terms, hours == 0 ~ .), binomial, data)
  logs <- lm(update(terms, log(hours) ~ .), working)
  list(
    gamma = results_of(update(terms, hours ~ .), data, ziGamma("log"), ziformula = terms),
    # The density is that of the hours, not of their logs.
    lognormal = list(
      loglik = loglik(zeros) + loglik(logs) - sum(log(working$hours)),
      coef = as.list(coef(logs))
    )
  )
}

deaths <- function(data) {
  list(
    binomial = results_of(cbind(dead, litter_size - dead) ~ hb, data, binomial, ziformula = ~1),
    betabinomial = results_of(cbind(dead, litter_size - dead) ~ group, data, betabinomial)
  )
}

# The zero part is separated.
capped_counts <- function(data) {
  data$seen <- pmin(data$count, 10)
  result <- results_of(
    cbind(seen, 10 - seen) ~ cover + DOY, data, betabinomial,
    ziformula = ~mined, on_boundary = TRUE
  )
  list(betabinomial = result[c("loglik", "cond")])
}

write_results("two_part", "glmmTMB", list(
  contacts = shares,
  equine = shares,
  covid = probabilities,
  psid_hours = hours,
  litters = deaths,
  lirat = deaths,
  salamanders = capped_counts
))
