/** System calls on many files, which either thread may make. Input and output are copied between the threads. */
export interface FileJob<Input, Output> {
  /** By which the helper thread finds it: see `src/threads/helper.ts`. */
  name: string;
  run(input: Input): Output;
}
