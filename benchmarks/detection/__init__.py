"""False alarms and delays of curvewatch, beside ADWIN and Page-Hinkley."""
