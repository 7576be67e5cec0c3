import { MB } from '../../../lib/units.ts';

/** All far above real use; docs/servers.md lists them. */
export const MAX_BODY_BYTES = 64 * MB;
export const MAX_ENTRIES = 200_000;
export const MAX_NESTING = 64;
/** The YAML parser needs some hundred bytes for each. */
export const MAX_YAML_TOKENS = 2_000_000;
export const MAX_JSON_VALUES = 4_000_000;
