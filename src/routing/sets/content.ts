/** Tells a rule set from what a file or a server may hold in its place. */
import { decodeText, NOT_TEXT } from '../../lib/decode.ts';
import type { Steps } from '../../lib/slices.ts';
import { hasHeading, linesOf } from './lines.ts';
import { readSet, type Behavior, type SetReading } from './read.ts';

const MRS =
  "it is in mihomo's binary .mrs format, which is not read. Name the same set in YAML or text: most are also published with the ending .yaml or .list. Or convert it with `mihomo convert-ruleset domain mrs IN.mrs OUT.txt`";
const SRS = "it is in sing-box's binary .srs format, which is not read. Name the same set as published for Clash";
/** An `.mrs` file is compressed with Zstandard. */
const ZSTANDARD = '28b52ffd';

/** Why a set cannot be read, if the name of its file tells. */
export function faultInName(path: string): string | undefined {
  return /\.mrs$/i.test(path) ? MRS : /\.srs$/i.test(path) ? SRS : undefined;
}

/** Throws what the content is, if it is no rule set. No message quotes it: it may be any file. */
export function* readContent(bytes: Buffer, behavior?: Behavior): Steps<SetReading> {
  if (bytes.toString('hex', 0, 4) === ZSTANDARD) throw new Error(MRS);
  if (/^SRS[^\t-~]/.test(bytes.toString('latin1', 0, 4))) throw new Error(SRS);
  const text = decodeText(bytes);
  if (text.includes('\0')) throw new Error(NOT_TEXT);
  if (text.trimStart().startsWith('<')) throw new Error('it is a web page. Use the address of the raw file');
  if (/"rules"\s*:\s*\[\s*\{/.test(text))
    throw new Error("it is in sing-box's format, which is not read. Name the same set as published for Clash");
  const reading = yield* readSet(linesOf(text), behavior);
  if (reading.strays > sizeOf(reading) && !hasHeading(text)) {
    const [cause, [line]] = [...reading.leftOut][0]!;
    throw new Error(`most of it cannot be read (line ${line}: ${cause})`);
  }
  return reading;
}

export function sizeOf({ set }: SetReading): number {
  return set.entries.length + set.compounds.length;
}
