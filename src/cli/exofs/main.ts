export async function main(_: string[]): Promise<void> {}
