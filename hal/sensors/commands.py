"""The sensor's commands for each route. `[sensor.commands]` in the station file overrides any of them.

The direct commands are those of the NRP-Z5x's sibling sensors and of R&S's examples. Of a base unit's, only
zeroing and the data set are confirmed. docs/sensors.md lists them all.
"""

_DIRECT = {
    "info": "SYST:INFO? {item}",
    "reset": "*RST",
    "single": "INIT:CONT OFF",
    "function": 'SENS:FUNC "POW:AVG"',
    "manual_averaging": "SENS:AVER:COUN:AUTO OFF",
    "automatic_averaging_query": "SENS:AVER:COUN:AUTO?",
    "averages": "SENS:AVER:COUN {averages}",
    "averaging_on": "SENS:AVER:STAT ON",
    "fresh_averages": "SENS:AVER:TCON REP",
    "aperture": "SENS:POW:AVG:APER {aperture_s}",
    "frequency": "SENS:FREQ {frequency_hz}",
    "frequency_query": "SENS:FREQ?",
    "correction": "SENS:CORR:SPD:STAT {state}",
    "correction_query": "SENS:CORR:SPD:STAT?",
    "source_magnitude": "SENS:SGAM:MAGN {magnitude}",
    "source_phase": "SENS:SGAM:PHAS {phase_deg}",
    "source_correction": "SENS:SGAM:CORR:STAT {state}",
    "source_correction_query": "SENS:SGAM:CORR:STAT?",
    "zero": "CAL:ZERO:AUTO ONCE",
    "start": "INIT:IMM",
    # Sensors on R&S VISA are polled; R&S's own library sends them no *OPC?.
    "busy_query": "STAT:OPER:COND?",
    "fetch": "FETCH?",
    "data_set": "CAL:DATA",
    "data_set_query": "CAL:DATA?",
    "data_set_length_query": "CAL:DATA:LENG?",
}

_BASE_UNIT = {
    name: command.replace("SENS:", "SENS{channel}:")
    .replace("INIT:", "INIT{channel}:")
    .replace("CAL:", "CAL{channel}:")
    for name, command in _DIRECT.items()
} | {
    "info": "SYST:SENS{channel}:INFO? {item}",
    "watts": "UNIT{channel}:POW W",
    "unit_query": "UNIT{channel}:POW?",
    "busy_query": "*OPC?",
    "fetch": "FETCH{channel}?",
}

COMMANDS = {"direct": _DIRECT, "base-unit": _BASE_UNIT}
