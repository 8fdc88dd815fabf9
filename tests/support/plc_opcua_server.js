// A PLC on node-opcua. Arguments: the port, a folder for certificates, and the variables' types as JSON.
// Each line on standard input sets variables, and is answered with the values of all.
const opcua = require("node-opcua");
const readline = require("readline");

const [port, folder, declared] = process.argv.slice(2);
const TYPES = { bool: "Boolean", int16: "Int16", int32: "Int32", float32: "Float", float64: "Double", string: "String" };

async function main() {
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    maxConnectionsPerEndpoint: 100,
    serverCapabilities: { maxSessions: 100, operationLimits: { maxNodesPerRead: 12, maxNodesPerWrite: 8 } },
    serverCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: `${folder}/pki`,
      automaticallyAcceptUnknownCertificate: false,
    }),
    userCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: `${folder}/users` }),
    securityPolicies: ["None", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"].map(
      (name) => opcua.SecurityPolicy[name],
    ),
    userManager: { isValidUser: (name, password) => name === "station" && password === "grüne Wiese 7" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:press");
  const nodes = {};
  const types = JSON.parse(declared);
  const set = (name, value, status = "Good") =>
    nodes[name].setValueFromSource({ dataType: TYPES[types[name]], value }, opcua.StatusCodes[status]);
  for (const [name, type] of Object.entries(types)) {
    const access = name === "Locked" ? "CurrentRead" : "CurrentRead | CurrentWrite";
    nodes[name] = namespace.addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      dataType: TYPES[type],
      accessLevel: access,
      userAccessLevel: access,
    });
    set(name, { bool: false, string: "" }[type] ?? 0);
  }
  // A Siemens CPU shows its state in this variable: 8 is RUN, and 4 is STOP.
  const mode = space.registerNamespace("http://www.siemens.com/simatic-s7-opcua").addVariable({
    organizedBy: space.rootFolder.objects,
    nodeId: "s=OperatingMode",
    browseName: "OperatingMode",
    dataType: "Int32",
  });
  await server.start();
  console.log(`= ${JSON.stringify(server.certificateFile)}`);
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const { values, status } = JSON.parse(line);
    mode.setValueFromSource({ dataType: "Int32", value: status === "STOP" ? 4 : 8 });
    server.engine.setServerState(opcua.ServerState[status === "Suspended" ? status : "Running"]);
    for (const [name, value] of Object.entries(values)) set(name, value, status);
    const all = Object.entries(nodes).map(([name, node]) => [name, node.readValue().value.value]);
    console.log(`= ${JSON.stringify(Object.fromEntries(all))}`);
  }
  process.exit(0);
}

main();
