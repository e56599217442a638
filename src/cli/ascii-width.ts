/** Stands in for the package string-width, whose Unicode tables take as long to load as Node to start. The help is ASCII. */
export default function asciiWidth(text: string): number {
  return text.length;
}
