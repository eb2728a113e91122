# Writes ate.csv, with riskRegression's standardised risks and their contrasts, and rmean.csv, with
# survival's restricted means and their infinitesimal jackknife errors.
library(survival)
library(prodlim)
suppressMessages(library(riskRegression))
r <- transform(rotterdam, time = ifelse(recur == 1, rtime, dtime), cause = ifelse(recur == 1, 1, 2 * death))
m <- transform(subset(mgus2, !is.na(mspike)), time = ifelse(pstat == 1, ptime, futime),
               cause = ifelse(pstat == 1, 1, 2 * death))
r$hormon <- factor(r$hormon)

standardised <- function(name, d, terms, by, times) {
  fit <- do.call(CSC, list(as.formula(paste("Hist(time, cause) ~", terms)), d, method = "breslow"))
  do.call(rbind, lapply(1:2, function(cause) {
    found <- ate(fit, data = d, treatment = by, times = times, cause = cause, verbose = FALSE)
    part <- function(measure, table, group, reference) {
      data.frame(name, measure, outcome = cause, time = table$time, group, reference,
                 estimate = table$estimate, se = table$se)
    }
    rbind(part("each", found$meanRisk, found$meanRisk$treatment, ""),
          part("difference", found$diffRisk, found$diffRisk$B, found$diffRisk$A),
          part("ratio", found$ratioRisk, found$ratioRisk$B, found$ratioRisk$A))
  }))
}
every <- function(r, m) rbind(
  standardised("rotterdam", r, "size + age + nodes + hormon", "size", c(1826, 3652)),
  standardised("rotterdam, interaction", r, "hormon * age + nodes + strata(meno)", "hormon", c(1826, 3652)),
  standardised("mgus2", m, "sex + age + mspike", "sex", c(60, 240)),
  standardised("mgus2, by stratum", m, "strata(sex) + age + mspike", "sex", c(60, 240))
)
# With tied times, riskRegression's influence function is not survival's dfbeta. So break the ties too.
untied <- every(transform(r, time = time + pid / 1e4), transform(m, time = time + id / 1e4))
write.csv(rbind(cbind(tied = TRUE, every(r, m)), cbind(tied = FALSE, untied)), "ate.csv", row.names = FALSE)

restricted <- function(name, d, by, end) {
  do.call(rbind, lapply(split(d, d[[by]]), function(part) {
    fit <- survfit(Surv(time, factor(cause, 0:2)) ~ 1, part, influence = TRUE)
    widths <- diff(pmin(c(0, fit$time, Inf), end))
    influence <- apply(fit$influence.pstate[, , 2:3], 3, function(by_time) by_time %*% widths)
    data.frame(name, outcome = 1:2, time = end, group = part[[by]][1],
               estimate = summary(fit, rmean = end)$table[2:3, "rmean"], se = sqrt(colSums(influence^2)))
  }))
}
write.csv(rbind(restricted("rotterdam", r, "size", 3652), restricted("mgus2", m, "sex", 240)),
          "rmean.csv", row.names = FALSE)
