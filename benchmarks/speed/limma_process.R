# What an analyst runs for limma: read, fit, write the table. Usage: Rscript limma_process.R VALUES SAMPLES OUT
# Prints the best time of the fit with its table in the warm process.
arguments <- commandArgs(trailingOnly = TRUE)
library(limma)
values <- as.matrix(read.delim(arguments[1], row.names = 1, check.names = FALSE))
samples <- read.delim(arguments[2], colClasses = "character")
design <- model.matrix(~ factor(samples$group[match(colnames(values), samples[[1]])]))
analyse <- function() topTable(eBayes(lmFit(values, design), trend = TRUE), coef = 2, number = Inf)
write.table(analyse(), arguments[3], sep = "\t", quote = FALSE)
if (length(arguments) > 3) cat(min(replicate(7, system.time(analyse())[["elapsed"]])))
