import { UsageError } from "../../util/errors.js";
import type { Arguments } from "../arguments.js";
import { type Command, type CommandGroup, STANDARD_OPTIONS } from "../command.js";
import { Exit } from "../exit-codes.js";
import { fsckCommand } from "../fsck/main.js";
import { mkfsCommand } from "../mkfs/main.js";
import type { Terminal } from "../terminal.js";

/** One arm of a `case` for each command, the longest first. */
function arms(pattern: string, target: Command | CommandGroup): string[] {
  const commands = Object.entries("commands" in target ? target.commands : {});
  const options = Object.keys({ ...("options" in target ? target.options : {}), ...STANDARD_OPTIONS });
  const words = `commands='${commands.map(([name]) => name).join(" ")}' options='--${options.join(" --")}'`;
  return [
    ...commands.flatMap(([name, command]) => arms(`${pattern} ${name}`, command)),
    `    '${pattern} '*) ${words} ;;`,
  ];
}

/** Where it offers nothing, the shell offers file names. */
function script(exofs: CommandGroup): string {
  const programs = { exofs, "exofs-fsck": fsckCommand, "fsck.exofs": fsckCommand, "mkfs.exofs": mkfsCommand };
  return `_exofs() {
  local commands options word=\${COMP_WORDS[COMP_CWORD]}
  case "\${COMP_WORDS[0]##*/} \${COMP_WORDS[*]:1:$((COMP_CWORD - 1))} " in
${Object.entries(programs)
  .flatMap(([name, program]) => arms(name, program))
  .join("\n")}
  esac
  [[ $word == -* ]] && commands=$options
  COMPREPLY=($(compgen -W "$commands" -- "$word"))
}
complete -o default -F _exofs ${Object.keys(programs).join(" ")}`;
}

export function runCompletion(exofs: CommandGroup, args: Arguments, terminal: Terminal): number {
  const shell = args.operands.join(" ");
  if (shell !== "bash" && shell !== "zsh") throw new UsageError("name one shell: bash or zsh");
  terminal.print(`${shell === "zsh" ? "autoload -U +X bashcompinit && bashcompinit\n" : ""}${script(exofs)}`);
  return Exit.ok;
}
