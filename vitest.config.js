import { defineConfig } from "vitest/config";

/** These replace modules or globals. The other files share a process, which saves loading and compiling for each. */
const ISOLATED = [
  "cli/command-line",
  "export/destinations",
  "export/old-glibc",
  "mount/claims",
  "osd/bsg/bsg",
  "osd/store/host-faults",
].map((name) => `test/${name}.test.js`);

const project = (test) => ({ test: { testTimeout: 120_000, hookTimeout: 120_000, ...test } });

export default defineConfig({
  test: {
    globalSetup: "test/support/setup.js",
    maxWorkers: "100%",
    projects: [
      project({
        name: "shared",
        include: ["test/**/*.test.js"],
        exclude: ["test/install/**", ...ISOLATED],
        isolate: false,
      }),
      project({ name: "isolated", include: ISOLATED }),
    ],
  },
});
