# The coefficients of a fit by lme4, glmmTMB or mgcv, and its processor seconds.
# Arguments: the table's file, the package, and the call, which reads the table as d.

given <- commandArgs(TRUE)
suppressMessages(library(given[2], character.only = TRUE))
d <- read.csv(given[1])
seconds <- sum(system.time(fit <- summary(suppressMessages(eval(parse(text = given[3])))))[1:2])
found <- switch(given[2], lme4 = coef(fit), glmmTMB = coef(fit)$cond, mgcv = fit$p.table)
write.csv(data.frame(
  name = c(rownames(found), "seconds"), estimate = c(found[, 1], seconds), error = c(found[, 2], NA)
), row.names = FALSE)
