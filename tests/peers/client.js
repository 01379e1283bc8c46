// A node-opcua client, as a SCADA system would be one.
//
//     node client.js URL FOLDER SECURITY_MODE
//
// Each line on standard input is a JSON command, answered with a line that starts "=":
//     ["certificate"]    ["connect"]    ["read", NAME]    ["write", NAME, NUMBER]    ["browse", NAME]
const readline = require("readline");
const ua = require("node-opcua");

const [url, folder, mode] = process.argv.slice(2);
let client, session, namespace;

async function newClient() {
  client = ua.OPCUAClient.create({
    endpointMustExist: false, connectionStrategy: { maxRetry: 0 },
    securityMode: ua.MessageSecurityMode[mode],
    securityPolicy: mode === "None" ? ua.SecurityPolicy.None : ua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: folder, automaticallyAcceptUnknownCertificate: true,
    }),
  });
  await client.clientCertificateManager.initialize();
  await client.createDefaultCertificate();
}

const id = (name) => `ns=${namespace};s=${name}`;
const commands = {
  async certificate() {
    await newClient();
    return client.certificateFile;
  },
  async connect() {
    await newClient();
    await client.connect(url);
    session = await client.createSession();
    namespace = (await session.readNamespaceArray()).indexOf("urn:pumpwright");
    return "connected";
  },
  async read(name) {
    const { value: { value }, statusCode } = await session.read({ nodeId: id(name) });
    return { value: ArrayBuffer.isView(value) ? Array.from(value) : value, status: statusCode.name };
  },
  async write(name, value) {
    const request = { nodeId: id(name), attributeId: ua.AttributeIds.Value };
    return (await session.write({ ...request, value: { value: { dataType: "Double", value } } })).name;
  },
  async browse(name) {
    return (await session.browse(id(name))).references.map((each) => each.browseName.name);
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [command, ...rest] = JSON.parse(line);
    const answer = await commands[command](...rest).catch((error) => `failed: ${error.message}`);
    console.log("=" + JSON.stringify(answer));
  }
  process.exit(0);
})();
