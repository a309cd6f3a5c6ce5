// Prints tahu.txt. Needs `npm install sparkplug-payload@1.0.3`.
const { encodePayload } = require("sparkplug-payload").get("spBv1.0");

const timestamp = 1773062400000;
const say = (topic, seq, metrics) =>
  console.log(topic, Buffer.from(encodePayload({ timestamp, seq, metrics })).toString("hex"));
const types = ["Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float", "Double", "Boolean"];
const values = [-5, -5, -5, -5, 251, 65531, 4294967291, 2 ** 40, 1.5, -2.25, true];
const session = { name: "bdSeq", type: "UInt64", value: 3 };
const motor = (rpm, isDefinition) => ({ isDefinition, metrics: [{ name: "rpm", type: "Int16", value: rpm }] });
const quality = (value) => ({ Quality: { type: "Int32", value } });

say("spBv1.0/g/NBIRTH/n", 0, [
  session,
  { name: "Node Control/Rebirth", type: "Boolean", value: false },
  { name: "Motor", type: "Template", value: motor(0, true) },
]);
say("spBv1.0/g/DBIRTH/n/d", 1, [
  ...types.map((type, alias) => ({ name: type, type, alias, value: 0 })),
  { name: "Text", type: "String", alias: 11, value: "12" },
  { name: "Left", type: "Template", alias: 12, value: motor(7, false) },
]);
say("spBv1.0/g/DDATA/n/d", 2, types.map((type, alias) => ({ type, alias, value: values[alias] })));
say("spBv1.0/g/DDATA/n/d", 3, [
  { type: "Int8", alias: 0, value: null },
  { type: "Int16", alias: 1, value: 9, isHistorical: true },
  { type: "Int32", alias: 2, value: 9, properties: quality(500) },
  { type: "Double", alias: 9, value: 9, properties: quality(192) },
  { type: "Template", alias: 12, value: motor(-300, false) },
]);
say("spBv1.0/g/NDEATH/n", undefined, [session]);
