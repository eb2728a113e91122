# Writes smcfcs.csv: multiple imputation that is compatible with Cox's model (Bartlett et al. 2015).
library(survival)
library(smcfcs)
set.seed(1)

pooled <- function(name, data, formula, method, m, numit = 10) {
  imputed <- smcfcs(data, "coxph", formula, method, m = m, numit = numit, rjlimit = 5000)
  fits <- lapply(imputed$impDatasets, function(d) coxph(as.formula(formula), d, ties = "breslow"))
  estimates <- sapply(fits, coef)
  between <- apply(estimates, 1, var)
  within <- rowMeans(sapply(fits, function(fit) diag(vcov(fit))))
  data.frame(
    cohort = name, term = rownames(estimates), estimate = rowMeans(estimates),
    se = sqrt(within + (1 + 1 / m) * between), imputation_error = sqrt(between / m)
  )
}

kidneys <- with(
  subset(flchain, futime > 0),
  data.frame(futime, death, age, male = 1 * (sex == "M"), log_creatinine = log(creatinine))
)
livers <- with(pbc, data.frame(
  time, dead = 1 * (status == 2), age, log_bili = log(bili), stage = factor(stage),
  log_chol = log(chol), log_copper = log(copper)
))
tumours <- with(nwtco, data.frame(
  edrel, rel, age, stage = factor(stage), instit = instit - 1,
  histol = ifelse(rel == 1 | in.subcohort, histol - 1, NA)
))
invisible(capture.output(found <- rbind(
  pooled("pbc", livers, "Surv(time, dead) ~ age + log_bili + stage + log_chol + log_copper",
         c("", "", "", "", "mlogit", "norm", "norm"), 40),
  pooled("nwtco", tumours, "Surv(edrel, rel) ~ age + stage + instit + histol",
         c("", "", "", "", "", "logreg"), 20, numit = 60),  # with 71% missing, 10 rounds do not converge
  pooled("flchain", kidneys, "Surv(futime, death) ~ age + male + log_creatinine",
         c("", "", "", "", "norm"), 20)
)))
write.csv(found, "smcfcs.csv", row.names = FALSE)
