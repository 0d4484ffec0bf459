// ESLint rules for the imports of the source. The usual `no-cycle` rule skips imports of types, and these do not.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import ts from 'typescript';

function fileFor(specifier, importer) {
  const base = resolve(dirname(importer), specifier.replace(/\.[jt]s$/, ''));
  return specifier.startsWith('.') ? [`${base}.ts`, resolve(base, 'index.ts')].find(existsSync) : undefined;
}

function importsOf(file) {
  const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'), true, true);
  return importedFiles.flatMap(({ fileName }) => fileFor(fileName, file) ?? []);
}

/** The shortest chain of imports from one file to another, if there is one. */
function chainBetween(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

/** A rule from `check(importer, imported, name, options)`, which returns what is wrong with one import. */
function ruleFrom(check) {
  return {
    meta: { type: 'problem', schema: false },
    create(context) {
      const name = (file) => relative(context.cwd, file).replaceAll(sep, '/');
      const visit = ({ source }) => {
        const imported = typeof source?.value === 'string' && fileFor(source.value, context.filename);
        const message = imported && check(context.filename, imported, name, context.options[0]);
        if (message) context.report({ node: source, message });
      };
      const kinds = 'ImportDeclaration, ImportExpression, TSImportType, ExportNamedDeclaration, ExportAllDeclaration';
      return {
        [kinds]: visit,
        'CallExpression[callee.name="require"]': (call) => visit({ source: call.arguments[0] }),
      };
    },
  };
}

export default {
  rules: {
    'no-circle': ruleFrom((importer, imported, name) => {
      const chain = chainBetween(imported, importer);
      return chain && `This import makes a circle: ${[importer, ...chain].map(name).join(' > ')}`;
    }),
    // The option maps each folder to the paths outside it that it may import.
    layers: ruleFrom((importer, imported, name, layers) => {
      const folder = Object.keys(layers).find((path) => name(importer).startsWith(path));
      if (!folder) return `${name(importer)} is in no layer. Move it, or add its folder to eslint.config.mjs`;
      const isAllowed = [folder, ...layers[folder]].some((path) => name(imported).startsWith(path));
      return (
        !isAllowed && `${folder} may not import ${name(imported)}, only ${layers[folder].join(', ') || 'its own files'}`
      );
    }),
  },
};
