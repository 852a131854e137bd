"""One run from cleaned series to findings: early refusals, the pipeline, and cautions."""
