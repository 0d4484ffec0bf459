/** The text that has been printed so far, and the line that it has got to. */
import type * as t from '@babel/types';

export class Output {
  text = '';
  private line = 1;
  /** The length of the text where the last statement began, and after the last keyword that no line break may follow. */
  private statementAt = -1;
  private keywordAt = -1;
  private isKeywordOpen = false;

  /** Whether a `{`, `function` or `class` would be taken for the beginning of a statement. */
  get isAtStatementStart(): boolean {
    return this.text.length === this.statementAt;
  }

  startStatement(): void {
    this.statementAt = this.text.length;
  }

  /** Goes down to a line of the source, unless the text is there already. */
  reach(line: number): void {
    if (line <= this.line) return;
    if (this.text.length === this.keywordAt) {
      this.text += '(';
      this.isKeywordOpen = true;
    }
    const isAtStart = this.isAtStatementStart;
    this.text += '\n'.repeat(line - this.line);
    this.line = line;
    if (isAtStart) this.startStatement();
  }

  /** Adds a piece of the source as it was, which may span lines. */
  quote(source: string, loc: t.SourceLocation): void {
    this.text += source;
    this.line += loc.end.line - loc.start.line;
  }

  /** Prints the operand of `return`, `throw` or `yield`, in parentheses if it begins on a later line. */
  afterKeyword(print: () => void): void {
    const outer = this.isKeywordOpen;
    this.isKeywordOpen = false;
    this.keywordAt = this.text.length;
    print();
    if (this.isKeywordOpen) this.text += ')';
    this.keywordAt = -1;
    this.isKeywordOpen = outer;
  }
}

export function quoted(value: string): string {
  const text = JSON.stringify(value);
  // The engine counts these two as line breaks.
  return /[\u2028\u2029]/.test(text) ? text.replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029') : text;
}
