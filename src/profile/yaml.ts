import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit, type Scalar, type YAMLError } from 'yaml';

export type KeyPath = readonly PropertyKey[];

export interface Complaint {
  line: number;
  message: string;
}

export interface YamlFile {
  data: unknown;
  complaints: Complaint[];
  /** The environment variables that the file reads, where they are set. */
  variables: Record<string, string>;
  /** The line of a key, or of the nearest key above it that exists. */
  lineOf(path: KeyPath): number;
}

const MAX_ALIASES = 1000;
const QUOTE_IT = 'put the value in quotes';

// The library's own wording can quote the file, and so a secret.
const CAUSES: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'this line is indented with a tab; YAML needs spaces',
  DUPLICATE_KEY: 'this key appears twice',
  BAD_INDENT: 'the indentation is off, or a bracket is not closed',
  MULTIPLE_DOCS: 'a profile is one YAML document; remove the ---',
  BLOCK_AS_IMPLICIT_KEY: `the indentation is off, or a value holds ": " (${QUOTE_IT})`,
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it',
  MISSING_CHAR: `a quote, bracket, comma or colon is missing, or a value holds one (${QUOTE_IT})`,
  BAD_DQ_ESCAPE: 'a backslash is an escape inside double quotes; use single quotes',
  BAD_SCALAR_START: `a value cannot start with this character; ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `a value cannot start with !; ${QUOTE_IT}`,
};

/** Parses YAML with every scalar as text, empty values left out, and `${NAME}` filled in. */
export function readYaml(source: string, env: NodeJS.ProcessEnv): YamlFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { schema: 'failsafe', merge: true, prettyErrors: false, lineCounter });
  const lineAt = (offset = 0): number => lineCounter.linePos(offset).line || 1;
  const complaints: Complaint[] = [];
  const complain = (offset: number | undefined, message: string): void =>
    void complaints.push({ line: lineAt(offset), message });
  const variables: Record<string, string> = {};

  const lineOf = (path: KeyPath): number => {
    let node: unknown = document.contents;
    let found = node;
    for (const step of path) {
      const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === step) : undefined;
      node = isSeq(node) ? node.items[Number(step)] : pair?.value;
      found = pair?.key ?? node ?? found;
    }
    return lineAt(isNode(found) ? found.range?.[0] : 0);
  };

  // Later syntax errors follow from the first, so only it is worth reading.
  const error = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
  if (error) {
    complain(error.pos[0], CAUSES[error.code] ?? `this is not valid YAML; check the indentation, or ${QUOTE_IT}`);
    return { data: undefined, complaints, variables, lineOf };
  }

  const fillIn = (value: string, offset?: number): string =>
    value.replace(/\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g, (_, name?: string, fallback?: string) => {
      if (name === undefined) return '${';
      const set = env[name];
      if (set !== undefined) variables[name] = set;
      else if (fallback === undefined) complain(offset, `the environment variable ${name} is not set`);
      return set || (fallback ?? '');
    });

  visit(document, {
    Alias(_, alias) {
      if (!alias.resolve(document))
        complain(alias.range?.[0], `* starts an alias, and no anchor has this name; ${QUOTE_IT}`);
    },
    Scalar(role, scalar) {
      if (typeof scalar.value !== 'string') return;
      const offset = scalar.range?.[0];
      if (role === 'key' && scalar.value.includes('://'))
        complain(offset, 'a link that holds ": " or "," needs quotes');
      if (role === 'key') return;
      const absent = scalar.type === 'PLAIN' && /^(~|null|)$/.test(scalar.value);
      scalar.value = absent ? '' : fillIn(scalar.value + swallowedName(scalar, source), offset);
    },
  });

  let data: unknown;
  try {
    if (complaints.length === 0) data = withoutEmptyValues(document.toJS({ maxAliasCount: MAX_ALIASES }));
  } catch {
    complain(
      0,
      `its aliases refer to themselves, merge something that is no group of keys, or expand over ${MAX_ALIASES} times`,
    );
  }
  return { data: data ?? {}, complaints, variables, lineOf };
}

/** YAML takes the ` #2` of `vless://...#Tokyo #2` for a comment. People put a space after a real comment's `#`. */
function swallowedName(scalar: Scalar, source: string): string {
  if (scalar.type !== 'PLAIN' || !scalar.range || !/^(?!https?:)[\w+-]+:\/\//i.test(String(scalar.value))) return '';
  const lineEnd = source.indexOf('\n', scalar.range[1]);
  return (
    /^(?: +#\S.*?)?(?= +# |\s*$)/.exec(source.slice(scalar.range[1], lineEnd < 0 ? undefined : lineEnd))?.[0] ?? ''
  );
}

function withoutEmptyValues(value: unknown): unknown {
  if (value === null || value === '') return undefined;
  if (Array.isArray(value)) return value.map(withoutEmptyValues);
  if (typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, withoutEmptyValues(each)]));
}
