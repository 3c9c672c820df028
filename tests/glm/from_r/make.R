# Simulates values.tsv and samples.tsv, and writes what lm and lme4 make of them. Run it in this folder.
set.seed(1)
samples <- data.frame(sample = paste0("s", 1:21), subject = paste0("p", rep(1:8, c(3, 3, 2, 3, 3, 2, 3, 2))))
samples$arm <- ifelse(samples$subject %in% paste0("p", 1:4), "x", "y")
samples$visit <- paste0("v", ave(1:21, samples$subject, FUN = seq_along) %% 2 + 1)
samples$dose <- round(rnorm(21, 10, 3), 2)
values <- round(t(replicate(12, 8 + rnorm(8, 0, 0.8)[factor(samples$subject)] + rnorm(21, 0, 0.4))), 4)
values[cbind(7:12, c(1, 5, 9, 12, 16, 21))] <- NA
dimnames(values) <- list(paste0("g", 1:12), samples$sample)

half <- list(arm = matrix(c(-0.5, 0.5)), visit = matrix(c(-0.5, 0.5)))
rows <- NULL
for (gene in rownames(values)) {
  data <- cbind(samples, y = values[gene, ])
  fits <- list(
    lm = lm(y ~ arm * visit + dose, data, contrasts = half),
    lmer = lme4::lmer(y ~ arm * visit + dose + (1 | subject), data, contrasts = half)
  )
  for (name in names(fits)) {
    found <- coef(summary(fits[[name]]))[-1, 1:2]
    rows <- rbind(rows, data.frame(gene, fit = name, term = gsub("1", "", rownames(found)), estimate = found[, 1], error = found[, 2]))
  }
}
write.table(samples, "samples.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
write.table(data.frame(gene = rownames(values), values), "values.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
write.table(format(rows, digits = 8, trim = TRUE), "fits.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
