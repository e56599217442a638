import { cat, ExofsFileSystem, mkfs } from "../../src/index.js";
import { Layout, PID, range } from "../mishaps/simulator/layout.js";
import { Linux } from "../mishaps/simulator/linux.js";
import { inFileSystem } from "./file-operations.js";
import { MemoryOsd } from "./memory-osd.js";

const cloneAll = (osds) => osds.map((osd) => osd.clone());

export const NOW = 1_000_000_000;
export const filled = (length, text) => Buffer.alloc(length, text);

/** A volume in memory, for tests that write out what happens to it. Each writer gets `inFileSystem`'s methods. */
export class Scene {
  /** `files` gives the content of each file in the root. */
  static async of(options, files = {}) {
    const { devices, ...layout } = options;
    const osds = range(devices).map((device) => new MemoryOsd(`osd${device}`));
    const named = osds.map((device) => ({ device, format: true, osdname: device.address }));
    await mkfs({ pid: PID, ...layout, time: NOW, devices: named });
    const scene = Object.assign(new Scene(), { osds, layout: new Layout(options), inodes: {} });
    await scene.mount(async (tree) => {
      for (const [name, content] of Object.entries(files)) {
        scene.inodes[name] = (await tree.create(`/${name}`)).ino;
        await tree.write(`/${name}`, 0, content);
      }
    });
    return scene;
  }

  copy() {
    return Object.assign(new Scene(), this, { osds: cloneAll(this.osds) });
  }

  /** Our mount. Gives the devices as a crash just before the unmount would have left them. */
  async mount(use, time = NOW) {
    const realNow = Date.now;
    Date.now = () => time * 1000;
    try {
      const files = await ExofsFileSystem.open({ devices: this.osds, accessTimes: "never" });
      await use(inFileSystem(files));
      const crashed = this.copy();
      await files.close();
      return crashed;
    } finally {
      Date.now = realNow;
    }
  }

  async linux(use, time = NOW + 100) {
    const linux = new Linux(this.layout, this.osds, time);
    await use(linux);
    await linux.sync();
  }

  /** The members, with these from another scene. */
  mixedWith(other, ...devices) {
    return cloneAll(this.osds.map((osd, device) => (devices.includes(device) ? other.osds[device] : osd)));
  }
}

/** What `cat` gives, and the kinds of its flaws. */
export async function readFile(devices, path, options) {
  const parts = [];
  const { flaws } = await cat({
    devices,
    path,
    write: (bytes) => void parts.push(Buffer.from(bytes)),
    ...options,
  });
  return { bytes: Buffer.concat(parts), flaws: flaws.map(({ kind }) => kind) };
}
