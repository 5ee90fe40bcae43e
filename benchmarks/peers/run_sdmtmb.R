# sdmTMB's fit and bias-corrected index for the Pacific cod survey, and their processor seconds.
# Arguments: the data's folder, the mesh's number of nodes, the dynamics, and the family.

suppressMessages({library(sdmTMB); loadNamespace("fmesher")}) -> loaded
given <- commandArgs(TRUE)
read <- function(...) read.csv(file.path(given[1], paste0(..., ".csv")))
hauls <- read("pcod")
cells <- replicate_df(read("pcod_grid"), "year", unique(hauls$year))
triangles <- fmesher::fm_rcdt_2d_inla(
  loc = as.matrix(read("pcod_nodes_", given[2])),
  tv = as.matrix(read("pcod_triangles_", given[2])) + 1L
)
is_ar1 <- given[3] == "ar1"
is_hurdle <- given[4] == "hurdle_gamma"
used <- function() sum(proc.time()[1:2])

began <- used()
hauls$fyear <- factor(hauls$year)
cells$fyear <- factor(cells$year)
fit <- sdmTMB(
  density ~ 0 + fyear + depth_scaled + I(depth_scaled^2), hauls,
  make_mesh(hauls, c("X", "Y"), mesh = triangles),
  time = "year", spatiotemporal = if (is_ar1) "ar1" else "iid",
  extra_time = if (is_ar1) setdiff(min(hauls$year):max(hauls$year), hauls$year),
  family = if (is_hurdle) delta_gamma() else tweedie()
)
fitted <- used()
index <- get_index(predict(fit, cells, return_tmb_object = TRUE), area = 4, bias_correct = TRUE)
ended <- used()

# It gives no standard error for rho, but an interval.
columns <- function(found) {
  by_interval <- (found$conf.high - found$conf.low) / (2 * qnorm(0.975))
  error <- ifelse(is.na(found$std.error), by_interval, found$std.error)
  data.frame(term = found$term, estimate = found$estimate, std.error = error)
}
part <- function(number) {
  fixed <- tidy(fit, model = number)
  fixed$term <- sub("fyear(.*)", "C(year)[\\1]", sub("^2", " ** 2", fixed$term, fixed = TRUE))
  both <- rbind(columns(fixed), columns(tidy(fit, "ran_pars", model = number)))
  prefix <- if (is_hurdle) c("presence_", "positive_")[number] else ""
  data.frame(name = paste0(prefix, both$term), estimate = both$estimate, error = both$std.error)
}
index <- index[index$year %in% hauls$year, ]
write.csv(rbind(
  do.call(rbind, lapply(seq_len(1 + is_hurdle), part)),
  data.frame(name = paste("log total", index$year), estimate = log(index$est), error = index$se),
  data.frame(name = c("fit", "seconds"), estimate = c(fitted, ended) - began, error = NA)
), row.names = FALSE)
