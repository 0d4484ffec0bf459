import { parseExpression } from '@babel/parser';
import * as t from '@babel/types';
import { accessSteps } from './accesses';
import { arithmeticFunctionsIn } from './arithmetic';
import { blankTypes } from './blank-types';
import { sleepersIn, waitingFlags } from './waiting';
import { callSteps } from './calls';
import { chainSteps } from './chains';
import { functionSteps, leave, newBody, prologue } from './functions';
import { IMPORTS_MARKER, INERT_HOOKS, isInstrumented } from './hooks';
import { RUNTIME_GLOBAL } from './runtime-global';
import { patternSteps } from './patterns';
import { quoted } from './printing/output';
import { type RewriteOptions, Rewriter, type Step } from './rewriter';
import { type Locate, encodeSites } from './site-table';
import { declare, rewriteStatements, statementSteps, withToken } from './statements';
import { contains, isSuspension } from './syntax';
import { type Names, findNames } from './variables';

export interface ProgramOptions extends RewriteOptions {
  locate: Locate;
  /** For code that was compiled from several sources, of which only some may be selected. */
  isSourceSelected?: (file: string) => boolean;
  hasTypes?: boolean;
  /** Leaves the table of sites and the original text out of the code, which is then quicker to print and to compile. */
  takesTable?: boolean;
  /**
   * `script` shares the global scope, so it may declare no function or `var` of ours. `expression` is a
   * script that is only there for its value, and is put in a block.
   */
  scope?: 'script' | 'expression';
}

const STEPS = new Map(
  [accessSteps, patternSteps, callSteps, chainSteps, statementSteps, functionSteps].flatMap(
    (steps) => Object.entries(steps) as [string, Step][],
  ),
);

function freePrefix(code: string): string {
  let prefix = '_$s';
  while (code.includes(prefix)) prefix += '$';
  return prefix;
}

const lookUps = new Map<string, t.Expression>();

/** A program may have a variable of the same name, as CoffeeScript's output does: `var __slice = [].slice`. */
function findRuntime({ topLevel }: Names, { isPrintedAsItIs }: ProgramOptions): t.Expression {
  const runtime = topLevel.has(RUNTIME_GLOBAL) ? `globalThis.${RUNTIME_GLOBAL}` : RUNTIME_GLOBAL;
  const text = `typeof ${runtime} !== "undefined" ? ${runtime} : ${INERT_HOOKS}`;
  // For a small file this would be half of the work. A name is printed as it is, whatever it says.
  if (isPrintedAsItIs) return { type: 'Identifier', name: `(${text})` };
  if (!lookUps.has(text)) lookUps.set(text, t.removePropertiesDeep(parseExpression(text)) as t.Expression);
  return t.cloneNode(lookUps.get(text)!);
}

/** The generator would escape a long string one character at a time. */
function longString(value: string): t.StringLiteral {
  return { type: 'StringLiteral', value, extra: { rawValue: value, raw: quoted(value) } };
}

/**
 * Rewrites a program in place, and returns its table of sites if that is not in the code. A program that has been through
 * here before is left as it is.
 */
export function instrumentProgram(program: t.Program, options: ProgramOptions): string | undefined {
  if (isInstrumented(options.code)) return undefined;
  const names = findNames(program);
  const runtime = findRuntime(names, options);
  const text = options.markText && options.hasTypes ? blankTypes(options.code, program) : options.code;
  const r = new Rewriter(options, names, freePrefix(options.code), STEPS);
  r.isModule = program.sourceType === 'module' && !options.scope;
  r.body = newBody('', undefined, options.selected);
  if (options.selected) r.arithmetic = arithmeticFunctionsIn(names);
  if (r.usesAtomics) r.sleepers = sleepersIn(program, r.variables);
  if (r.usesAtomics) r.body.waiting = waitingFlags(program, r.variables);
  r.body.initialises = !options.code.includes('await') || !contains(program, isSuspension);
  const statements = withToken(program, r, () => rewriteStatements(program.body, r));
  // A script's last statement is its value.
  const end = options.scope ? undefined : leave(undefined, r);
  if (end) statements.push(t.expressionStatement(end));
  const declarations = prologue(undefined, r.isModule ? 'var' : 'let', r);
  r.flow.finish();

  // A call of import() can also be hidden in a string, to keep a compiler from rewriting it.
  const mayImport =
    r.hasDynamicImport || (options.code.includes('import(') && /(?:eval|Function)\(.*import\(/.test(options.code));
  const table = encodeSites(r.sites, options.locate, options.isSourceSelected);
  const isApart = options.takesTable && text === options.code;
  const register = r.runtime('file', [
    t.stringLiteral(options.unit),
    t.numericLiteral(r.sites.length),
    longString([...r.assignedKeys, ...(mayImport ? [IMPORTS_MARKER] : [])].join(' ')),
    ...(isApart ? [] : options.markText ? [table, text] : [table]).map(longString),
  ]);
  program.body = withSetUp([...declarations, ...statements], runtime, register, r, options.scope);
  return isApart ? table : undefined;
}

/** Puts round a file's statements the code that finds the `runtime`, and that runs `register`. */
function withSetUp(
  statements: t.Statement[],
  runtime: t.Expression,
  register: t.Expression,
  r: Rewriter,
  scope: ProgramOptions['scope'],
): t.Statement[] {
  if (scope) {
    const body = [declare('const', r.name(''), runtime), declare('const', r.name('base'), register), ...statements];
    return scope === 'expression' ? [t.blockStatement(body)] : body;
  }
  // The tables go last, in a hoisted function, so that the first line stays short enough to be shown in an error.
  const init = (...body: t.Statement[]): t.Statement =>
    t.functionDeclaration(r.name('init'), [], t.blockStatement(body));
  const set = (name: string, value: t.Expression): t.Statement =>
    t.expressionStatement(t.assignmentExpression('=', r.name(name), value));
  const runInit = t.callExpression(r.name('init'), []);
  return r.isModule
    ? // In a cycle of imports, a module's functions can be called before its first statement.
      [
        declare('var', r.name('')),
        declare('var', r.name('base')),
        t.expressionStatement(runInit),
        ...statements,
        init(
          t.ifStatement(
            t.unaryExpression('!', r.name('')),
            t.blockStatement([set('', runtime), set('base', register)]),
          ),
          t.returnStatement(r.name('')),
        ),
      ]
    : [
        declare('const', r.name(''), t.callExpression(r.name('find'), [])),
        declare('const', r.name('base'), runInit),
        ...statements,
        t.functionDeclaration(r.name('find'), [], t.blockStatement([t.returnStatement(runtime)])),
        init(t.returnStatement(register)),
      ];
}
