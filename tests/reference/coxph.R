# Reference values from R's survival package. Run from the project's root:
#   Rscript tests/reference/coxph.R > tests/reference/coxph.csv
library(survival)

d <- mgus2
d$time <- ifelse(d$pstat == 1, d$ptime, d$futime)
d$cause <- ifelse(d$pstat == 1, 1, 2 * d$death)
d$male <- as.integer(d$sex == "M")
d$entry <- (d$id %% 4) * d$time / 8
d$weight <- 0.5 + (d$id %% 5) / 2
d$era <- as.integer(d$dxyr >= 1985)
d <- d[!is.na(d$mspike), ]

rows <- list()
for (design in c("plain", "entry", "strata", "weights", "all")) {
  has <- function(feature) design %in% c(feature, "all")
  d$start <- if (has("entry")) d$entry else 0
  d$group <- if (has("strata")) d$era else 0
  d$w <- if (has("weights")) d$weight else 1
  for (ties in c("breslow", "efron")) for (k in 1:2) {
    fit <- coxph(Surv(start, time, cause == k) ~ age + male + mspike + strata(group), d, weights = w,
                 ties = ties, cluster = id, control = coxph.control(eps = 1e-11, iter.max = 50))
    rows[[length(rows) + 1]] <- data.frame(
      design, ties, cause = k, term = names(coef(fit)), estimate = coef(fit), robust_se = sqrt(diag(fit$var)),
      model_se = sqrt(diag(fit$naive.var)))
  }
}
write.csv(do.call(rbind, rows), row.names = FALSE, quote = FALSE)
