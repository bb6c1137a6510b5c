"""The one table of analyzer commands that no source at hand confirms.

`[analyzer.commands]` in the station file overrides any of them, and docs/hardware.md lists them all.
"""

UNCONFIRMED = {
    "znb": {
        "sweep": "INIT1:IMM;*OPC?",
        "forward_switch_term": "A2D1/B2D1",
        "reverse_switch_term": "A1D2/B1D2",
        "raw_data": "NCD",
        "user_port_query": "CONT:AUX:C?",
        "prepare_upload": "SENS1:CORR:COLL:METH:DEF 'autokal',TOSM,1,2;:SENS1:CORR:COLL:SAVE:SEL:DEF",
        "carrier": "SENS1:SWE:TYPE POIN;:SENS1:FREQ:CW {frequency_hz};:SOUR1:POW1:PERM ON",
        "carrier_query": "SENS1:FREQ:CW?",
    },
    "zvr": {
        "sweep": "INIT:IMM;*OPC?",
        "couple_channels": "INST:COUP ALL",
        "correction_off": "SENS{channel}:CORR:STAT OFF",
        "correction_query": "SENS{channel}:CORR:STAT?",
        "measure_parameter": "SENS{channel}:FUNC:ON 'XFR:POW:{parameter}'",
        "measure_ratio": "SENS{channel}:FUNC:ON 'XFR:POW:RAT {numerator},{denominator}'",
        "drive_port": "OUTP:DPOR PORT{port}",
        "rf_on": "OUTP:STAT ON",
        "rf_off": "OUTP:STAT OFF",
        "rf_query": "OUTP:STAT?",
        "carrier": "SENS1:FREQ:MODE CW;:SENS1:FREQ:CW {frequency_hz}",
        "carrier_query": "SENS1:FREQ:CW?",
    },
}
