"""The planner, and the pipeline with its stages. It takes and gives arrays, and knows no file."""
