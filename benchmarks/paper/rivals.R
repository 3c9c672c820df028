# Runs limma or SAM on a batch of two-group matrices written by methods.py.
# Usage: Rscript rivals.R METHOD FOLDER FDR. Each result is every gene's score (low is best), then its call.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
bound <- as.numeric(arguments[3])

limma <- function(values, codes, seed) {
  p <- limma::eBayes(limma::lmFit(values, cbind(1, codes)))$p.value[, 2]
  c(p, p.adjust(p, "BH") <= bound)
}

SAM <- function(values, codes, seed) {
  data <- list(x = values, y = codes + 1, logged2 = TRUE)
  fit <- samr::samr(data, resp.type = "Two class unpaired", nperms = 100, random.seed = seed)
  within <- function(table) table[, "# called"] == 0 | table[, "median FDR"] <= bound
  # The first of ten deltas that meets the bound, then five halvings towards the one before it. This is finer than
  # samr's grid of fifty, at a third of the cost.
  grid <- samr::samr.compute.delta.table(fit, nvals = 10)
  first <- which(within(grid))[1]
  if (is.na(first)) return(c(-abs(fit$tt), logical(nrow(values))))
  best <- grid[first, , drop = FALSE]
  low <- grid[max(first - 1, 1), "delta"]
  for (step in 1:5) {
    middle <- samr::samr.compute.delta.table(fit, dels = (low + best[, "delta"]) / 2)
    if (within(middle)) best <- middle else low <- middle[, "delta"]
  }
  call <- fit$tt <= best[, "cutlo"] | fit$tt >= best[, "cuthi"]
  stopifnot(sum(call) == best[, "# called"])
  c(-abs(fit$tt), call)
}

method <- list(limma = limma, SAM = SAM)[[arguments[1]]]
for (path in list.files(folder, "[.]input$", full.names = TRUE)) {
  input <- file(path, "rb")
  header <- readBin(input, "double", 3)  # Genes, arrays and a seed.
  codes <- readBin(input, "double", header[2])
  values <- matrix(readBin(input, "double", header[1] * header[2]), header[1], byrow = TRUE)
  close(input)
  writeBin(as.double(method(values, codes, header[3])), sub("input$", "result", path))
}
