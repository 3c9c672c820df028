# Runs limma-trend on a batch of matrices written by rlimma.py. Usage: Rscript limma.R FOLDER
suppressPackageStartupMessages(library(limma))

folder <- commandArgs(trailingOnly = TRUE)[1]
jobs <- read.delim(file.path(folder, "jobs.tsv"))

read_matrix <- function(name, rows, columns) {
  matrix(readBin(file.path(folder, name), "double", rows * columns), rows, columns, byrow = TRUE)
}

for (i in seq_len(nrow(jobs))) {
  job <- jobs[i, ]
  values <- read_matrix(paste0(i, ".values"), job$genes, job$samples)
  values[is.nan(values)] <- NA
  design <- read_matrix(paste0(i, ".design"), job$samples, job$columns)
  tested <- seq(job$columns - job$tested + 1, job$columns)
  seen <- rowSums(!is.na(values)) > 0
  fit <- suppressWarnings(eBayes(lmFit(values[seen, , drop = FALSE], design), trend = TRUE))
  table <- topTable(fit, coef = tested, number = Inf, sort.by = "none", adjust.method = "BH")
  result <- matrix(NaN, job$genes, 3)
  result[seen, ] <- cbind(fit$coefficients[, job$columns], table$P.Value, table$adj.P.Val)
  writeBin(as.vector(t(result)), file.path(folder, paste0(i, ".result")))
}
