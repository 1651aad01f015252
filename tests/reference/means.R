# Means, contrasts and parts on balanced data, where emmeans weights the cells as skzi does.
source("tests/reference/common.R")
suppressMessages({
  library(emmeans)
  library(pscl)
  library(ordinal)
})

# The estimate is the column before SE, whatever emmeans calls it.
columns <- function(grid, ...) {
  table <- as.data.frame(summary(grid, ...))
  at <- match("SE", names(table))
  result <- list(estimate = table[[at - 1]], stderr = table$SE, pvalue = table$p.value)
  Filter(Negate(is.null), result)
}

counts <- function(data) {
  fit <- glm(count ~ spp * mined, poisson, data, epsilon = 1e-14)
  by_mined <- emmeans(fit, ~ spp | mined, type = "response")
  on_counts <- regrid(by_mined)
  custom <- list(ends = c(1, 0, 0, 0, 0, -0.5, -0.5))
  two_part <- hurdle(count ~ spp * mined, data, reltol = 1e-15)
  cells <- function(mode) columns(emmeans(two_part, ~ mined * spp, mode = mode))
  list(
    reference_ratio = columns(contrast(by_mined, "trt.vs.ctrl"), adjust = "holm"),
    pairwise_ratio = columns(contrast(by_mined, "pairwise"), adjust = "holm"),
    consecutive_difference = columns(contrast(on_counts, "consec"), adjust = "holm"),
    custom_ratio = columns(contrast(by_mined, custom)),
    custom_difference = columns(contrast(on_counts, custom)),
    hurdle_mean = cells("response"),
    hurdle_zero = cells("prob0")
  )
}

ratings <- function(data) {
  fit <- clm(ordered_rating ~ temp + contact, data = transform(data, ordered_rating = ordered(rating)))
  list(levels = columns(emmeans(fit, ~ ordered_rating | temp, mode = "prob")))
}

write_results("means", c("emmeans", "pscl", "ordinal"), list(streams = counts, wine = ratings))
