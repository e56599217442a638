import { defineConfig } from "vitest/config";

// Each install may compile SQLite.
export default defineConfig({
  test: { include: ["test/install/*.test.js"], testTimeout: 900_000, hookTimeout: 120_000 },
});
