# Writes survfit.csv: Aalen-Johansen's curves of mgus2 by age, for those free of events at 60.
library(survival)
d <- subset(mgus2, !is.na(mspike))
d$exit <- d$age + ifelse(d$pstat == 1, d$ptime, d$futime) / 12
d$cause <- factor(ifelse(d$pstat == 1, 1, 2 * d$death), 0:2)
later <- transform(subset(d, exit > 60), age = pmax(age, 60))
times <- c(65.01, 75.01, 90.01)
found <- summary(survfit(Surv(age, exit, cause) ~ 1, later, id = id), times = times)
table <- data.frame(outcome = rep(1:2, each = 3), time = times, estimate = c(found$pstate[, 2:3]))
write.csv(table, "survfit.csv", row.names = FALSE)
