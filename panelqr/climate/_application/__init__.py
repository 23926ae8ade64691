"""The paper's application, from a data folder to a report."""
