# Writes awkward.rds, whose columns are of the classes that R's data frames hold, and ns.csv, the basis of a spline.
Sys.setenv(TZ = "Pacific/Auckland")
days <- c("2015-12-31", "2016-06-01", NA)
d <- data.frame(id = 1:3, yes = c(TRUE, NA, FALSE), text = c("Zürich", NA, "NA "))
d$tokyo <- as.POSIXct(paste(days, "03:30"), tz = "Asia/Tokyo", format = "%Y-%m-%d %H:%M")
d$local <- as.POSIXct(days)
d$fields <- as.POSIXlt(days, tz = "America/Denver")
d$overflowing <- as.POSIXlt(c("2014-10-31", "2015-04-01", NA))
d$overflowing$mon <- d$overflowing$mon + 14L
d$endless <- as.Date(c(16800, -Inf, NA), origin = "1970-01-01")
bits <- function(low, high) readBin(writeBin(c(low, high), raw(), endian = "little"), "double", endian = "little")
d$big <- structure(c(bits(7L, 0L), bits(-2L, -1L), bits(0L, NA_integer_)), class = "integer64")
d$z <- scale(c(2, 4, 6))
d$stage <- addNA(factor(c("late", NA, "early"), c("late", "early")))
d$sex <- structure(c("f", "m", "f"), labels = c(female = "f", male = "m"), class = c("haven_labelled", "character"))
d$stay <- as.difftime(c(1, 2, 3), units = "weeks")
d$y <- survival::Surv(1:3, c(1, 0, 1))
d$visits <- list(1:2, "a", NULL)
saveRDS(d, "awkward.rds")
model <- lm(id ~ 1, d)
d <- d[1:2]
save(d, model, mean, file = "awkward.RData", envir = list2env(list(mean = function(x) x)))

age <- read.csv("cohort.csv")$age
write.csv(data.frame(age = c(20, 60, 75, 120), predict(splines::ns(age, df = 3), c(20, 60, 75, 120))), "ns.csv", row.names = FALSE)
