// Derives the editors' JSON Schema from the loader's zod schemas. It checks each value alone; the loader checks more.
import { readFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { parse } from 'yaml';
import { inRoot } from './bootstrap.js';

export const SCHEMA_FILE = inRoot('packaging/profile.schema.json');
const DESCRIPTIONS_FILE = inRoot('packaging/profile-keys.yaml');

const anyCase = (word) => word.replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);
const either = (words) => `(${words.map(anyCase).join('|')})`;
const textLike = (pattern) => ({ type: 'string', pattern: `^\\s*${pattern}\\s*$` });
const quantity = (units) => textLike(`\\d+(\\.\\d+)? ?${either(units.split(' '))}`);
const named = (name) => ({ $ref: `#/definitions/${name}` });

const DEFINITIONS = {
  text: { type: ['string', 'number', 'boolean'] },
  absent: { type: ['null', 'string'], maxLength: 0 },
  variable: { type: 'string', pattern: '\\$\\{[A-Za-z_]\\w*(:-[^{}]*)?\\}' },
  integer: textLike('\\d+'),
  number: textLike('\\d*\\.?\\d+'),
  percent: textLike('\\d*\\.?\\d+\\s*%'),
  off: { anyOf: [{ const: false }, textLike(either(['false', 'no', 'off']))] },
  flag: { anyOf: [{ type: 'boolean' }, textLike(either(['true', 'yes', 'on', 'false', 'no', 'off']))] },
  duration: quantity('ms s m min h d'),
  size: quantity('b kb mb gb tb kib mib gib tib mi gi ti'),
  // A YAML 1.1 reader takes Norway for false.
  country: { anyOf: [textLike('[A-Za-z]{2}'), { const: false }] },
  url: { type: 'string', pattern: `^\\s*${either(['http', 'https'])}:` },
};

/** `forms` is the record that src/lib/value-schemas.ts keeps. Throws unless the keys and the described keys are the same. */
export function buildSchema(profileSchema, forms, descriptions = parse(readFileSync(DESCRIPTIONS_FILE, 'utf8'))) {
  const keys = new Set();
  const definitions = { ...DEFINITIONS };

  /** The ways to write a value, as JSON Schemas. */
  function ways(schema, path) {
    const { def } = schema;
    const form = formOf(schema);
    if (form?.kind === 'shorthand') return [...ways(def.out, path), ...ways(form.short, path)];
    if (form?.kind === 'list') {
      const item = ways(def.out.element, path);
      return [{ type: 'array', items: anyOf(item) }, ...item];
    }
    if (form?.kind === 'negatable') return [...ways(form.value, path), ...ways(form.value, path).flatMap(negated)];
    if (form) return scalarWays(form);
    if (def.type === 'nullable') return [...ways(def.innerType, path), named('off')];
    if (def.type === 'union') return def.options.flatMap((option) => ways(option, path));
    if (def.type === 'lazy') return [nestedConditions(def.getter(), path)];
    if (def.type === 'object') return [group(def.shape, path)];
    if (def.type === 'record')
      return [{ type: 'object', additionalProperties: anyOf(ways(def.valueType, [...path, '*'])) }];
    return def.type === 'string' ? [named('text')] : ways(inside(schema), path);
  }

  /** A rule's conditions hold more of the same, under the same descriptions. */
  function nestedConditions({ def }, path) {
    if (!definitions.conditions) Object.assign((definitions.conditions = {}), group(def.shape, path.slice(0, -1)));
    return named('conditions');
  }

  function group(shape, path) {
    const properties = Object.entries(shape).map(([key, value]) => {
      const name = [...path, key].join('.');
      keys.add(name);
      const allowed = anyOf(ways(value, [...path, key]), isRequired(value));
      return [key, { description: descriptions[name], default: defaultOf(value), ...allowed }];
    });
    const required = Object.keys(shape).filter((key) => isRequired(shape[key]));
    return {
      type: 'object',
      properties: Object.fromEntries(properties),
      required: required.length > 0 ? required : undefined,
      additionalProperties: false,
    };
  }

  /** A refinement makes a copy, which remembers its original. */
  function formOf(schema) {
    return schema && (forms.get(schema) ?? formOf(schema._zod.parent));
  }

  function defaultOf(schema) {
    const { type, defaultValue: value, innerType } = schema.def;
    if (!['default', 'prefault'].includes(type) || typeof value === 'object') return undefined;
    if (typeof value === 'number') return formOf(innerType)?.kind === 'duration' ? writeDuration(value) : value;
    return /^(\d+|false)$/.test(value) ? JSON.parse(value) : value;
  }

  const [profile] = ways(profileSchema, []);
  const mismatches = [
    ...[...keys].filter((key) => !descriptions[key]).map((key) => `${key} has no description`),
    ...Object.keys(descriptions).flatMap((key) => (keys.has(key) ? [] : `${key} is not a key of the profile`)),
  ];
  if (mismatches.length > 0) throw new Error(`packaging/profile-keys.yaml: ${mismatches.join('; ')}`);
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    $comment: 'Written by `npm run schema`.',
    title: 'exitpool profile',
    ...profile,
    type: ['object', 'null'],
    patternProperties: { '^x-': { description: 'Ignored, so it can hold anchors.' } },
    definitions,
  };
}

export async function formatSchema(schema) {
  return format(JSON.stringify(schema), { ...(await resolveConfig(SCHEMA_FILE)), filepath: SCHEMA_FILE });
}

function scalarWays({ kind, choices, minimum, maximum }) {
  if (choices) return [{ enum: choices }, textLike(either(choices)), ...(kind === 'choice' ? [] : [named(kind)])];
  return [...(minimum === undefined ? [] : [{ type: kind, minimum, maximum }]), named(kind)];
}

/** The same text after a `!`. */
function negated({ $ref, pattern = $ref && DEFINITIONS.country.anyOf[0].pattern }) {
  return pattern ? { type: 'string', pattern: pattern.replace('^', '^!') } : [];
}

function anyOf(ways, required = false) {
  return { anyOf: [...ways, named('variable'), ...(required ? [] : [named('absent')])] };
}

/** The schema that first sees what was written. */
function inside({ def }) {
  if (def.innerType) return def.innerType;
  if (def.type !== 'pipe') throw new Error(`The JSON Schema has no rule for zod's ${def.type}`);
  return def.in.def.type === 'transform' ? def.out : def.in;
}

function isRequired(schema) {
  return !schema.safeParse(undefined).success;
}

function writeDuration(ms) {
  const units = Object.entries({ d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 });
  const [unit, length] = units.find(([, length]) => ms % length === 0);
  return `${ms / length}${unit}`;
}
