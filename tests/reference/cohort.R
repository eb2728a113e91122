# Saves the simulated cohort.csv in R's formats. cohort.sas7bdat is the same table, converted from Stata's format
# by ReadStat: readstat cohort.dta cohort.sas7bdat
cohort <- read.csv("cohort.csv", stringsAsFactors = TRUE, encoding = "UTF-8")
cohort$seen <- as.Date("2010-02-01")
saveRDS(cohort, "cohort.rds")
save(cohort, file = "cohort.RData")
