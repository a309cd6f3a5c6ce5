import pytest

from tests.support.histories import at, noted, readings, values

T0, T1 = "2026-03-19T14:00:00Z", "2026-03-19T14:01:00Z"


def rows(header, *cells):
    lines = (f"{1773928800 + row},{line}\n" for row, line in enumerate(cells))
    return f"time,{header}\n" + "".join(lines)


def test_home_assistant(read):
    history = read(
        "entity_id,state,last_changed,current_temperature,hvac_action\n"
        f"sensor.cellar,11.4,{T0}\nsensor.cellar,unavailable,{T1}\n"
        f"binary_sensor.door,off,{T0}\nbinary_sensor.door,on,{T1}\n"
        f"climate.hall,heat,{T0},19.5,heating\nclimate.hall,off,{T1},20,idle"
    )
    assert values(history) == {
        "sensor.cellar": [11.4, None],
        "binary_sensor.door": [0, 1],
        "climate.hall/current_temperature": [19.5, 20],
    }
    assert history.left_out == {"climate.hall": "text, not numbers"}


def test_home_assistants_hourly_means_are_pointed_out(read):
    means = [f"sensor.a,{hour}.5,2026-03-19T0{hour}:00:00.000Z\n" for hour in range(8)]
    states = [f"sensor.a,{n},2026-03-19T08:1{n}:07.114Z\n" for n in range(8)]
    header = "entity_id,state,last_changed\n"
    assert noted(read(header + "".join(means + states)), "before 2026-03-19T08:10:07Z")
    assert noted(read(header + "".join(means + states)), "--skip ..2026-03-19T08:10:07Z")
    assert read(header + "".join(states)).notes == []


@pytest.mark.parametrize("annotated", [True, False])
def test_influxdb_tables_of_different_shapes(read, annotated):
    marks = "#group,false,false,true\n#datatype,string,long,dateTime:RFC3339\n#default,_result,,\n"
    marks *= annotated
    span = "2026-03-19T00:00:00Z,2026-03-20T00:00:00Z"
    history = read(
        f"{marks},result,table,_start,_stop,_time,_value,_field,_measurement,unit,host\n"
        f",,0,{span},{T0},12.75,flow,modbus,chillerA,7\n"
        f",,0,{span},{T1},13,flow,modbus,chillerA,7\n"
        f",,1,{span},{T0},9,flow,modbus,chillerB,7\n\n"
        f"{marks},result,table,_start,_stop,_time,_value,_field,_measurement\n"
        f",,2,{span},{T1},true,running,pump\n\n".replace("\n", "\r\n")
    )
    assert readings(history) == {
        "modbus/7/chillerA/flow": [(at(T0), 12.75), (at(T1), 13)],
        "modbus/7/chillerB/flow": [(at(T0), 9)],
        "pump/running": [(at(T1), 1)],
    }
    assert (history.left_out, history.notes) == ({}, [])


def test_influxdb_pivoted(read):
    history = read(
        ",result,table,_time,_measurement,unit,flow,temp\n"
        f",_result,0,{T0},modbus,A,1.5,7\n,_result,1,{T0},modbus,B,2.5,\n"
    )
    assert values(history) == {"modbus/A/flow": [1.5], "modbus/B/flow": [2.5], "modbus/A/temp": [7]}


def test_influxdb_1(read):
    history = read(
        'name,tags,time,flow\nmodbus,"host=gw,unit=A",1773928800000000000,1.5\n'
        'name,tags,time,flow\nmodbus,"host=gw,unit=B",1773928800000000000,2.5\n'
    )
    assert values(history) == {"modbus/gw/A/flow": [1.5], "modbus/gw/B/flow": [2.5]}


@pytest.mark.parametrize(
    "content",
    [
        '\ufeff"Time","A flow","B flow"\r\n2026-03-19 14:00:00,12.8,9.31',
        'sep=;\r\n"Time";"A flow";"B flow"\r\n1773928800000;12.8 m³/h;9.31 m³/h\r\n',
        '"Time"\t"A flow"\t"B flow"\r\n2026-03-19 14:00:00\t12.8\t9.31\r\n'.encode("utf-16"),
        f'Series;Time;Value\n"A flow";"{T0}";12.8\n"B flow";"{T0}";9.31\n"B flow";"{T1}";null\n',
    ],
)
def test_grafana(read, content):
    assert readings(read(content)) == {"A flow": [(at(T0), 12.8)], "B flow": [(at(T0), 9.31)]}


@pytest.mark.parametrize(
    ("header", "first", "second", "names"),
    [
        ("Messstelle,Wert", "a,{}", "b,{}", ["a", "b"]),
        ("room,temp", "a,{}", "b,{}", ["a/temp", "b/temp"]),
        ("sensor_id,value", "1,{}", "2,{}", ["1", "2"]),
        ("tag,value,unit,quality", "a,{},bar,192", "b,{},°C,192", ["a", "b"]),
        ("site,sensor,value", "north,a,{}", "south,a,{}", ["north/a", "south/a"]),
        ("device,temp", "a,{}", "b,{}", ["a/temp", "b/temp"]),
        ("id,temp", "1,{}", "2,{}", ["1/temp", "2/temp"]),
        ("room,temp", "101,{}", "102,{}", ["101/temp", "102/temp"]),
    ],
)
def test_long_tables(read, header, first, second, names):
    text = f"time,{header}\n" + "".join(
        f"{1773928800 + row},{form.format(row + shift)}\n"
        for row in range(4)
        for form, shift in ((first, 0.5), (second, 10.5))
    )
    assert values(read(text)) == {
        names[0]: [0.5, 1.5, 2.5, 3.5],
        names[1]: [10.5, 11.5, 12.5, 13.5],
    }


def test_a_long_table_without_a_header(read):
    assert values(read(f"{T0},a,1.5\n{T1},b,2.5\n")) == {"a": [1.5], "b": [2.5]}


def test_bad_quality_is_a_gap(read):
    history = read(rows("tag,value,quality", "a,1,Good", "a,0,Bad_NotConnected", "a,3,Good"))
    assert values(history) == {"a": [1, None, 3]}


def test_every_value_may_have_its_own_time(read):
    history = read(f"a Time;a;b Time;b\n{T0};1,5;{T1};7\n{T1};2,5;;\n")
    assert readings(history) == {"a": [(at(T0), 1.5), (at(T1), 2.5)], "b": [(at(T1), 7)]}


@pytest.mark.parametrize(
    ("header", "cells"),
    [("mode,a", ["auto,1", "hand,2", "auto,3"]), ("device,a", ["gw,1", "gw,2", "gw,3"])],
)
def test_a_column_of_text_does_not_make_a_table_long(read, header, cells):
    history = read(rows(header, *cells))
    assert values(history) == {"a": [1, 2, 3]}
    assert list(history.left_out.values()) == ["text, not numbers"]


def test_sensors_with_the_names_of_special_columns_are_kept(read):
    names = "signal,quality,value,hours,sensor,Time on"
    history = read(rows(names, *(f"-7{n}.5,9{n},{n}.5,{n},2.{n},{n}" for n in range(6))))
    assert list(history.streams) == names.split(",")


@pytest.mark.parametrize("name", ["anomaly", "Label", "ATT_FLAG", "is_attack", "changepoint"])
def test_labels_are_left_out_until_they_are_named(read, name):
    text = rows(f"a,{name}", "1.5,0", "2.5,1")
    assert "label" in read(text).left_out[name]
    assert list(read(text, include=("*",)).streams) == ["a"]
    assert list(read(text, include=("*", name)).streams) == ["a", name]


def test_on_off_sensors_are_no_labels(read):
    names = "pump_fault,alarm,S_PU1,labeller_running,status,fault"
    history = read(rows(f"{names},anomaly", "0,0,0,0,0,0,0.25", "1,1,1,1,1,1,0.5"))
    assert list(history.streams) == [*names.split(","), "anomaly"]
    assert noted(history, "fault: kept as a sensor")


def test_row_numbers_are_left_out_but_counters_kept(read):
    history = read(f",time,id,parts\n0,{T0},7,1\n1,{T1},8,2\n")
    assert list(history.streams) == ["parts"]


def test_patterns(read, refusal):
    text = rows("boiler/temp,boiler/flow [l/s],hall/temp", "1,2,3")
    assert list(read(text, include=("Boiler/*",), exclude=("*temp",)).streams) == [
        "boiler/flow [l/s]"
    ]
    assert read(text, exclude=("*[l/s]",)).left_out == {"boiler/flow [l/s]": "matches --exclude"}
    assert noted(read(text, exclude=("cellar*",)), "'cellar*': matches no stream")
    assert "matches no --include" in refusal(text, include=("cellar*",))


def test_names_that_look_alike(read):
    history = read(rows("stream,value", "é,1", "e\u0301,2", "é,3", "flow,4", "Flow,5"))
    assert values(history) == {"é": [1, 2, 3], "flow": [4], "Flow": [5]}
    assert noted(history, "looks like 'flow'")


def test_notes_and_errors_carry_no_control_characters(read, refusal):
    history = read(rows("a\x1b[31m", "1.5", "x\x1b[2J", "2.5"))
    assert history.notes
    assert "\x1b" not in "".join(history.notes) + refusal(rows("a\x1b[31m", "x"))


def test_sensors_named_like_times_are_kept(read):
    history = read(
        rows("TS,Temps,Elapsed", *(f"{n * 7 % 5}.5,{n * 3 % 4},{n * n}" for n in range(9)))
    )
    assert list(history.streams) == ["TS", "Temps", "Elapsed"]
    assert list(read("TS,a\n3.5,1\n1.5,2\n2.5,4\n").streams) == ["TS", "a"]


def test_streams_that_never_share_a_time_are_told_apart_by_their_values(read):
    history = read(rows("where,temp", *["in,21.5", "out,3.5"] * 15))
    assert values(history) == {"in/temp": [21.5] * 15, "out/temp": [3.5] * 15}
    alike = read(rows("where,sensor,value", *["in,a,1.5", "out,a,1.5"] * 15))
    assert noted(alike, "the text in where was ignored")


def test_a_name_for_every_row_does_not_make_a_table_long(read):
    history = read(rows("name,a", *(f"batch {n},{n}.5" for n in range(12))))
    assert list(history.streams) == ["a"]


def test_one_column_with_decimal_commas(read):
    assert values(read("a\n1,5\n2\n3,25\n")) == {"a": [1.5, 2, 3.25]}


def test_a_table_on_its_side_is_refused(refusal):
    days = ",".join(f"2026-03-1{n}" for n in range(5))
    assert "transpose" in refusal(f"sensor,{days}\na,1,2,3,4,5\nb,1,2,3,4,5\n")


def test_a_first_row_with_a_bad_time_is_not_taken_for_the_header(read):
    history = read(f"wann,a\n2026-02-30 10:00,0.5\n{T0},1.5\n{T1},2.5\n")
    assert values(history) == {"a": [1.5, 2.5]}
    assert noted(history, "line 2: '2026-02-30 10:00' is not a time")


def test_a_second_time_does_not_pair_off_the_columns(read):
    assert list(read(f"time,a,stored,b,c\n{T0},1,{T1},2,3\n").streams) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("header", "first", "second", "names"),
    [
        ("room,a,b", "in,21.5,40", "out,3.5,90", ["in/a", "out/a", "in/b", "out/b"]),
        ("metadata_id,value", "1,21.5", "2,3.5", ["1", "2"]),
        ("device,value,unit", "d,21.5,°C", "d,990,hPa", ["d/°C", "d/hPa"]),
        ("unit,flow", "A,21.5", "B,3.5", ["A/flow", "B/flow"]),
    ],
)
def test_sensors_that_take_turns_are_not_mixed(read, header, first, second, names):
    found = values(read(rows(header, *[first, second] * 15)))
    assert list(found) == names
    assert all(len(set(numbers)) == 1 for numbers in found.values())


def test_text_that_takes_turns_over_like_values_is_pointed_out(read):
    cells = [f"{'ab'[n % 2]},{n * 7 % 5}.5,{n % 3}" for n in range(30)]
    assert noted(read(rows("room,temp,hum", *cells)), "the text in room was ignored")
    assert read(rows("mode,temp,hum", *sorted(cells))).notes == []


def test_a_machines_state_does_not_make_a_table_long(read):
    history = read(rows("press_state,a,b", *["run,21.5,40", "idle,3.5,90"] * 15))
    assert list(history.streams) == ["a", "b"]


def test_the_number_of_a_batch_does_not_make_a_table_long(read):
    history = read(rows("batch_id,a", *(f"{n // 10},{n * 7 % 5}.5" for n in range(40))))
    assert list(history.streams) == ["batch_id", "a"]


def test_a_change_in_the_column_of_units_is_refused(refusal):
    cells = ["p,900,W", "p,905,W"] * 8 + ["p,0.9,kW", "p,0.905,kW"] * 8
    assert "several units (W, kW)" in refusal(rows("tag,value,unit", *cells))


def test_numbers_that_a_spreadsheet_made_into_dates_are_refused(refusal):
    assert "into dates" in refusal(rows("a", *["21.4", "21. Mai", "21.3"] * 3))


def test_a_historians_flags_are_no_streams(read):
    history = read(rows("Tag,Value,Questionable,OPCQuality", "a,1.5,False,192", "a,2,False,192"))
    assert values(history) == {"a": [1.5, 2]}


def test_influxdb_1_keeps_a_tag_that_never_changes(read):
    history = read(f"name,time,host,flow\nmodbus,{T0},gw,1.5\nmodbus,{T1},gw,2.5\n")
    assert values(history) == {"modbus/gw/flow": [1.5, 2.5]}


def test_a_table_on_its_side_may_have_several_columns_of_names(refusal):
    days = ",".join(f"2026-03-1{n}" for n in range(5))
    assert "transpose" in refusal(f"entity_id,type,unit,{days}\na,grid,kWh,1,2,3,4,5\n")
