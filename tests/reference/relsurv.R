# Makes relsurv.csv: flchain against half the simulated life table, which `table.csv` holds.
# In Python: tests.mechanisms.test_life_table.flchain().to_csv("cohort.csv"), and
# bayescr.simulate.population_table().to_csv("table.csv").
library(relsurv)
d <- read.csv("cohort.csv")
p <- read.csv("table.csv")
by_sex <- lapply(c("male", "female"), function(s) with(p[p$sex == s, ], tapply(exp(-rate / 2), list(age, year), c)))
table <- transrate(by_sex[[1]], by_sex[[2]], yearlim = range(p$year), int.length = 1)
year <- 365.241
d <- transform(d, days = years * year, start = as.Date(start), old = age * year, code = 1 + (sex == "female"))
d <- transform(d, decades = (age - 70) / 10, light = log(lambda))
at <- c(1, 5, 10)
rows <- function(what, estimate, se) data.frame(what, estimate, se)

expected <- survexp(days ~ 1, d, ratetable = table, rmap = list(age = old, year = start, sex = code), method = "individual.h")
net <- summary(rs.surv(Surv(days, death) ~ 1, d, ratetable = table, rmap = list(age = old, year = start, sex = code),
                       method = "pohar-perme", add.times = at * year), times = at * year)
crude <- summary(cmp.rel(Surv(days, death) ~ 1, d, ratetable = table, rmap = list(age = old, year = start, sex = code),
                         add.times = at * year), times = at)
excess <- summary(rsadd(Surv(days, death) ~ decades + light, d, ratetable = table, init = c(0.5, 1, -4, -4, -4),
                        rmap = list(age = old, year = start, sex = code), int = c(0, 1, 5, 14.3)))$coef
write.csv(rbind(
  rows("expected", sum(expected), NA),
  rows("net", net$surv, NA),
  rows("crude", c(t(crude$est)), NA),
  rows("excess", excess[1:2, 1], excess[1:2, 2])
), "relsurv.csv", row.names = FALSE)
