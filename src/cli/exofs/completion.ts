import { UsageError } from "../../util/errors.js";
import type { Arguments } from "../arguments.js";
import { Exit } from "../exit-codes.js";
import type { Terminal } from "../terminal.js";

/**
 * Asks the command, and where that offers nothing, the shell offers file names. yargs's own script serves one
 * program, and yargs chooses the form of its answers by the login shell, which need not be the one that asks.
 */
const SCRIPT = `_exofs() {
  COMPREPLY=($(SHELL= ZSH_NAME= "\${COMP_WORDS[0]/#\\~/$HOME}" --get-yargs-completions "\${COMP_WORDS[@]:1:$((COMP_CWORD - 1))}" "\${COMP_WORDS[COMP_CWORD]}" 2>/dev/null))
}
complete -o default -F _exofs exofs exofs-fsck fsck.exofs mkfs.exofs mount.exofs`;

export function runCompletion(args: Arguments, terminal: Terminal): number {
  const shell = args.operands.join(" ");
  if (shell !== "bash" && shell !== "zsh") throw new UsageError("name one shell: bash or zsh");
  terminal.print(`${shell === "zsh" ? "autoload -U +X bashcompinit && bashcompinit\n" : ""}${SCRIPT}`);
  return Exit.ok;
}
