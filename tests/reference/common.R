# What the other scripts share. `make references` runs each of them from the project's root, with
# the folders of CSV files as its arguments.

invisible(Sys.setlocale("LC_COLLATE", "C")) # Levels then sort as in Python.

# Writes <file>.json: the versions, and under each data set's name what its function returns.
# A data set that is in none of the folders keeps the results that it has.
write_results <- function(file, packages, analyses) {
  path <- sprintf("tests/reference/%s.json", file)
  results <- if (file.exists(path)) jsonlite::read_json(path) else list()
  versions <- sapply(packages, packageDescription, fields = "Version", simplify = FALSE)
  results$versions <- c(R = as.character(getRversion()), versions)
  for (name in names(analyses)) {
    tables <- Filter(file.exists, file.path(commandArgs(TRUE), paste0(name, ".csv")))
    if (length(tables) == 0) {
      message(sprintf("%s.csv is absent, so its results in %s stay as they are.", name, path))
    } else {
      results[[name]] <- analyses[[name]](read.csv(tables[1], stringsAsFactors = TRUE))
    }
  }
  writeLines(as_json(results[c("versions", names(analyses))]), path)
}

# One line for each fit, so that a diff shows which fits changed.
as_json <- function(value, depth = 0) {
  if (depth == 2 || !is.list(value)) {
    return(jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(13), null = "null"))
  }
  indent <- strrep("  ", depth)
  lines <- sprintf('%s  "%s": %s', indent, names(value), sapply(value, as_json, depth + 1))
  sprintf("{\n%s\n%s}", paste(lines, collapse = ",\n"), indent)
}

loglik <- function(fit) as.numeric(logLik(fit))

estimates <- function(fit) {
  stderr <- setNames(sqrt(diag(vcov(fit))), colnames(vcov(fit)))[names(coef(fit))]
  list(loglik = loglik(fit), coef = as.list(coef(fit)), stderr = as.list(stderr))
}

# nlminb stops while the gradient is still about 1e-3, so Newton's steps finish its work.
nlminb_then_newton <- function(par, fn, gr, ...) {
  result <- nlminb(par, fn, gr, control = list(iter.max = 1000, eval.max = 1000))
  for (step in 1:3) {
    result$par <- result$par - solve(optimHess(result$par, fn, gr), as.vector(gr(result$par)))
  }
  result$objective <- fn(result$par)
  stopifnot(max(abs(gr(result$par))) < 1e-5)
  result
}

# A maximum on the boundary has no zero gradient to converge to. Any other must be a strict one,
# and a huge standard error betrays a coefficient on its way to infinity.
fit_tmb <- function(formula, data, family, ..., on_boundary = FALSE) {
  optimizer <- if (on_boundary) nlminb else nlminb_then_newton
  control <- glmmTMB::glmmTMBControl(optimizer = optimizer)
  fit <- do.call(glmmTMB::glmmTMB, list(formula, data, family, ..., control = control))
  if (!on_boundary) stopifnot(fit$sdr$pdHess, sqrt(diag(fit$sdr$cov.fixed)) < 100)
  fit
}

# The parts have glmmTMB's names: cond for the mean, zi for the zeros and disp for the dispersion.
tmb_estimates <- function(fit) {
  result <- list(loglik = loglik(fit), n_params = length(fit$fit$par))
  stderr <- sqrt(diag(fit$sdr$cov.fixed))
  parameters <- c(cond = "beta", zi = "betazi", disp = "betad")
  for (part in names(parameters)) {
    coef <- glmmTMB::fixef(fit)[[part]]
    errors <- stderr[names(stderr) == parameters[[part]]]
    if (length(errors) > 0) {
      result[[part]] <- list(coef = as.list(coef), stderr = as.list(setNames(errors, names(coef))))
    }
    for (group in names(glmmTMB::VarCorr(fit)[[part]])) {
      deviations <- attr(glmmTMB::VarCorr(fit)[[part]][[group]], "stddev")
      result[[paste0(part, "_random")]][[group]] <- list(sd = as.list(deviations))
    }
  }
  if (length(result$disp$coef) == 1) result$sigma <- sigma(fit)
  c(result, list(fitted_first5 = predict(fit, type = "response")[1:5]))
}
