import { connect, createServer } from "node:net";

// delay-proxy.js ADDRESS MILLISECONDS: prints an address of the same device that is so much further away.
const [address, milliseconds] = process.argv.slice(2);
const { host, hostname, port } = new URL(address);

const server = createServer({ noDelay: true }, (initiator) => {
  const target = connect({ host: hostname, port: Number(port || 3260), noDelay: true });
  const later = (work) => setTimeout(work, Number(milliseconds));
  initiator.on("data", (chunk) => later(() => target.write(chunk)));
  initiator.on("error", () => {}).on("close", () => later(() => target.end()));
  target.on("error", () => initiator.destroy()).pipe(initiator);
});
server.listen(0, "127.0.0.1", () => console.log(address.replace(host, `127.0.0.1:${server.address().port}`)));
