import { serializerCompiler, validatorCompiler } from '@fastify/type-provider-zod';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifySchemaValidationError } from 'fastify';
import { ExitpoolError, isDiskFull, messageOf, type ErrorCode } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';

const STATUSES: Record<ErrorCode, number> = {
  bad_input: 400,
  not_found: 404,
  conflict: 409,
  unavailable: 503,
  failed: 500,
};
const DISK_FULL = "The disk is full, so nothing was changed. Free some space in the cluster's folder.";

export function refuse(reply: FastifyReply, status: number, code: string, message: string): FastifyReply {
  return reply.code(status).send({ error: { code, message } });
}

/** A Fastify with no routes yet, which reads requests and words its errors as the whole admin port does. */
export function createApp(log: Log): FastifyInstance {
  const app = Fastify({
    forceCloseConnections: true,
    routerOptions: { maxParamLength: 2000 },
    // Named here, since Fastify would otherwise load Ajv for its own.
    schemaController: {
      compilersFactory: {
        buildValidator: () => validatorCompiler as never,
        buildSerializer: () => serializerCompiler as never,
      },
    },
    schemaErrorFormatter: refusalOf,
    frameworkErrors: (_, __, reply: FastifyReply) => void refuse(reply, 400, 'bad_input', 'The URL is malformed.'),
  });
  app.addHook('onSend', async (_, reply) => {
    if (!reply.hasHeader('cache-control')) void reply.header('cache-control', 'no-store');
  });
  app.setNotFoundHandler((_, reply) => refuse(reply, 404, 'not_found', 'There is no such route.'));
  app.setErrorHandler((error, _, reply) => {
    if (error instanceof ExitpoolError) return refuse(reply, STATUSES[error.code], error.code, error.message);
    if (isDiskFull(error)) return refuse(reply, 507, 'disk_full', DISK_FULL);
    const status = (error as { statusCode?: number }).statusCode ?? 500;
    if (status >= 500) log.error(`an API request failed: ${messageOf(error)}`);
    return refuse(reply, status, status >= 500 ? 'failed' : 'bad_input', messageOf(error));
  });
  const parseJson = app.getDefaultJsonParser('error', 'error');
  // Scripts often name the type and send no body, and `curl -d` names the wrong type.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('*', { parseAs: 'string' }, (request, body: string, done) => {
    if (!body.trim()) return done(null, {});
    void parseJson(request, body, (error, value) =>
      done(error && new ExitpoolError('bad_input', 'The body is not valid JSON.'), value),
    );
  });
  return app;
}

function refusalOf(issues: FastifySchemaValidationError[]): ExitpoolError {
  const placeOf = (pointer: string): string => pointer.slice(1).replaceAll('/', '.') || 'the request';
  const lines = issues.map(({ instancePath, message }) => `${placeOf(instancePath)}: ${message}`);
  return new ExitpoolError('bad_input', lines.join('; '));
}
