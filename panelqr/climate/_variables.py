"""The variables of the application, and the values that each can take."""

# The ranges are far wider than any economy or climate, hyperinflations included. They are there
# to catch levels given for logs, kelvin for Celsius, lost decimal marks and codes for gaps.
RANGES = {
    "y": ("log real GDP", -20.0, 50.0),
    "Dp": ("a quarterly change in log prices", -1.0, 5.0),
    "r": ("a quarterly short rate, 0.25 ln(1 + R/100)", -0.1, 3.0),
    "ep": ("a log real exchange rate", -40.0, 40.0),
    "poil": ("a log oil price", -2.0, 8.0),
    "temp": ("a monthly mean temperature in degrees Celsius", -80.0, 50.0),
    "weight": ("a share of GDP", 0.0, 1.0),
}
MACRO = ("y", "Dp", "r", "ep")
