import { z } from 'zod';
import { PACKAGE } from '../../lib/package.ts';
import type { Route } from './route.ts';

const text = { type: 'string' };
const ERROR = {
  description: 'Why it was refused',
  content: {
    'application/json': {
      schema: { type: 'object', properties: { error: { type: 'object', properties: { code: text, message: text } } } },
    },
  },
};

/** Made from the schemas that check the requests, so the two cannot differ. */
export function openApiOf(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes)
    (paths[route.path.replace(/:(\w+)/g, '{$1}')] ??= {})[route.method.toLowerCase()] = operationOf(route);
  return {
    openapi: '3.1.0',
    info: { title: 'exitpool', version: PACKAGE.version, description: PACKAGE.description },
    security: [{ admin: [] }],
    paths,
    components: { securitySchemes: { admin: { type: 'http', scheme: 'basic' } }, responses: { error: ERROR } },
  };
}

function operationOf({ method, path, summary, input = z.object({}) }: Route): object {
  const { $schema, properties = {}, required = [], ...object } = z.toJSONSchema(input, { io: 'input' });
  const isInPath = (name: string): boolean => path.split('/').includes(`:${name}`);
  const isInBody = (name: string): boolean => method !== 'GET' && method !== 'DELETE' && !isInPath(name);
  const fields = Object.entries(properties);
  const body = {
    ...object,
    properties: Object.fromEntries(fields.filter(([name]) => isInBody(name))),
    required: required.filter(isInBody),
  };
  return {
    operationId: `${method.toLowerCase()}${path.replace('/api', '').replace(/\W+(\w)/g, (_, letter: string) => letter.toUpperCase())}`,
    summary,
    parameters: fields
      .filter(([name]) => !isInBody(name))
      .map(([name, schema]) => ({
        name,
        in: isInPath(name) ? 'path' : 'query',
        required: required.includes(name),
        schema,
      })),
    requestBody: fields.some(([name]) => isInBody(name))
      ? { required: body.required.length > 0, content: { 'application/json': { schema: body } } }
      : undefined,
    responses: {
      200: { description: summary, content: { 'application/json': {} } },
      default: { $ref: '#/components/responses/error' },
    },
  };
}
