# Weighted and clustered analyses by R's survival and survey packages. Run from the project's root:
#   Rscript tests/reference/designs.R > tests/reference/designs.csv
suppressMessages(library(survey))

d <- subset(mgus2, !is.na(mspike))
d$time <- ifelse(d$pstat == 1, d$ptime, d$futime)
d$cause <- ifelse(d$pstat == 1, 1, 2 * d$death)
d$male <- as.integer(d$sex == "M")
d$weight <- 0.5 + (d$id %% 5) / 2
d$start <- (d$id %% 4) * d$time / 8
d$centre <- d$age %/% 2 * 100 + d$id %% 2
d$triple <- d$id %/% 3
times <- c(60, 120, 240)
exact <- coxph.control(eps = 1e-11, iter.max = 50)

rows <- list()
keep <- function(design, what, estimate, se) rows[[length(rows) + 1]] <<- data.frame(design, what, estimate, se)
for (design in c("weights", "clusters", "both", "entry")) {
  d$w <- if (design == "clusters") 1 else d$weight
  d$unit <- if (design == "weights") d$id else d$centre
  d$from <- if (design == "entry") d$start else 0
  for (k in 1:2) {
    fit <- coxph(Surv(from, time, cause == k) ~ age + male, d, weights = w, cluster = unit, ties = "breslow", control = exact)
    keep(design, "coefficients", coef(fit), sqrt(diag(fit$var)))
    curve <- summary(survfit(Surv(from, time, cause == k) ~ 1, d, weights = w, cluster = unit, id = id), times = times)
    keep(design, "hazard", curve$cumhaz, curve$std.chaz)
  }
  # Each subject's influence on the multi-state curve, weighted and summed within its cluster.
  fit <- survfit(Surv(from, time, factor(cause)) ~ 1, d, weights = w, id = id, influence = TRUE)
  at <- findInterval(times, fit$time)
  each <- fit$influence.pstate[, at + dim(fit$influence.pstate)[2] - length(fit$time), 2:3]
  keep(design, "incidence", c(fit$pstate[at, 2:3]), sqrt(colSums(rowsum(matrix(each, nrow(d)) * d$w, d$unit)^2)))
}
for (k in 1:2) {
  fit <- coxph(Surv(time, cause == k) ~ age + male + strata(triple), d, cluster = triple, ties = "breslow", control = exact)
  keep("matched", "coefficients", coef(fit), sqrt(diag(fit$var)))
  design <- svydesign(~centre, weights = ~weight, data = transform(d, own = cause == k))
  fit <- svycoxph(Surv(time, own) ~ age + male, design, method = "breslow")
  keep("survey", "coefficients", coef(fit), SE(fit))
}
write.csv(do.call(rbind, rows), row.names = FALSE, quote = FALSE)
