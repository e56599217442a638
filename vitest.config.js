import { defineConfig } from "vitest/config";
import { compiledSource } from "./test/support/compiled-source.js";

/** These replace modules or globals. The other files share a process, which saves loading and compiling for each. */
const ISOLATED = [
  "cli/command-line",
  "export/destinations",
  "export/old-glibc",
  "osd/bsg/bsg",
  "osd/claims",
  "osd/store/host-faults",
].map((name) => `test/${name}.test.js`);

const timeouts = { testTimeout: 120_000, hookTimeout: 120_000 };
const shared = { include: ["test/**/*.test.js"], exclude: ["test/install/**", ...ISOLATED], isolate: false };

export default defineConfig({
  test: {
    globalSetup: "test/support/setup.js",
    maxWorkers: "100%",
    projects: [
      { plugins: [compiledSource], test: { name: "shared", ...shared, ...timeouts } },
      { test: { name: "isolated", include: ISOLATED, ...timeouts } },
    ],
  },
});
