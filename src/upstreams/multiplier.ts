const NUMBER = String.raw`(\d{1,3}(?:\.\d{1,3})?)`;
const PATTERNS = [
  String.raw`倍率\s?[:=]?\s?${NUMBER}(?![\d.])`,
  String.raw`(?<![\d.])${NUMBER}\s?倍`,
  String.raw`(?<![a-z\d.])${NUMBER}[x×](?![a-z\d])`,
  String.raw`(?:(?<![a-z\d])x|×\s?)${NUMBER}(?![a-z\d.])`,
].map((source) => new RegExp(source, 'i'));

/** Above this it is a serial number or the like, not a price. */
const HIGHEST = 50;

/** The billing rate in a name such as `Tokyo x5` or `香港 0.5倍`; 1 when there is none. */
export function multiplierOf(name: string): number {
  const text = name
    .slice(0, 200)
    .normalize('NFKC')
    .replace(/✖\ufe0f?/g, '×');
  for (const pattern of PATTERNS) {
    const written = pattern.exec(text)?.[1];
    if (written && !/^0\d/.test(written) && Number(written) <= HIGHEST) return Number(written);
  }
  return 1;
}
