/** Speeds as people write them. */

export interface Rate {
  /** Per second, each way. */
  bytes: number;
  /** In the unit that it was written in, such as `8Mbit` or `1MB/s`. */
  text: string;
}

const LIMITS = { least: 1e3, most: 12.5e9, text: 'from 8kbit to 100Gbit' };
const PREFIXES = ['', 'k', 'M', 'G'];
const WRITTEN = /^(\d{1,15}(?:\.\d{1,9})?) ?(?:([kmg])(i)?)?(bits?|bytes?|b)?(ps| ?\/ ?s(?:ec(?:ond)?)?)?$/i;

/** Throws why the text is no rate. Bits and bytes differ eightfold, so it never guesses between them. */
export function readRate(written: string): Rate {
  const [, amount, letter = '', binary = '', unit = '', per = ''] = WRITTEN.exec(written.trim()) ?? [];
  if (!Number(amount))
    throw new Error('must be a speed such as 8Mbit or 1MB/s; for no limit, leave it out or clear it with none');
  const power = PREFIXES.findIndex((each) => each.toLowerCase() === letter.toLowerCase());
  const number = `${Number(amount)}${binary ? `${letter.toUpperCase()}i` : PREFIXES[power]}`;
  const inBits = isInBits(letter, unit, per);
  if (inBits === undefined) {
    const example = letter ? number : '8M';
    throw new Error(`could be bits or bytes a second: write it as in ${example}bit or ${example}B/s`);
  }
  const bytes = Math.round((Number(amount) * (binary ? 1024 : 1000) ** power) / (inBits ? 8 : 1));
  if (bytes < LIMITS.least || bytes > LIMITS.most) throw new Error(`must be ${LIMITS.text}`);
  return { bytes, text: number + (inBits ? 'bit' : 'B/s') };
}

function isInBits(prefix: string, unit: string, per: string): boolean | undefined {
  if (unit.length > 1) return /^bit/i.test(unit);
  // Lines are sold as "100MB" and "100M", and bits are meant.
  if (!unit || !per) return undefined;
  // The case of the B says something only where the writer has used both cases.
  if (unit === 'B') return per === per.toUpperCase() ? undefined : false;
  return /^ps$/i.test(per) || /[KMG]/.test(prefix) ? true : undefined;
}
