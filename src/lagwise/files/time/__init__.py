"""The time of each row, and the even grid on which the rows are put."""
