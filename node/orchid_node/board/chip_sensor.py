"""The sensor file of a site that names none: the chip's own temperature, in degrees Celsius."""

import sys

_RP2040_CHANNEL = 4


def read(node: str, cycle: int) -> "float | None":
    if sys.platform == "esp32":
        chip = __import__("esp32")
        if hasattr(chip, "mcu_temperature"):
            return float(chip.mcu_temperature())
        return (float(chip.raw_temperature()) - 32) / 1.8  # the first ESP32 counts in Fahrenheit
    if sys.platform == "rp2":
        from machine import ADC

        volts = ADC(getattr(ADC, "CORE_TEMP", _RP2040_CHANNEL)).read_u16() * 3.3 / 65535
        return 27 - (volts - 0.706) / 0.001721  # from the RP2040's data sheet
    return None
