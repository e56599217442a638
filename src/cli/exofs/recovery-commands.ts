import type { Command } from "../program.js";

export const recoveryCommands: Record<string, Command> = {};
