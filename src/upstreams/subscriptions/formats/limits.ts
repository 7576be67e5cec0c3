import { refuse } from '../../../lib/errors.ts';
import { MB } from '../../../lib/units.ts';

/** All far above real use; docs/servers.md lists them. */
export const MAX_BODY_BYTES = 64 * MB;
export const MAX_ENTRIES = 200_000;
export const MAX_NESTING = 64;
/** Of JSON or YAML. */
export const MAX_VALUES = 4_000_000;
/** For YAML that cannot be read in pieces, such as one entry. The parser needs some hundred bytes for each. */
export const MAX_YAML_TOKENS = 500_000;

export function tooManyEntries(): never {
  refuse(`there are more than the limit of ${MAX_ENTRIES} entries`);
}
