"""What column titles mean in this field. Titles are compared as lower-case words."""

import re

_IDS = (
    r"(gene|probe|probe ?set|protein|transcript|feature|peptide|compound|metabolite|entrez|ensembl|uniprot|ref ?seq|"
    r"transcript cluster|illumina|ilmn|ncbi|hgnc|row|tracking|target|cpg)s?"
)
FEATURE_ID = re.compile(
    rf"({_IDS} ?)+(ids?|names?|symbols?|accessions?|groups?)?|(id|name|symbol|accession|identifier|uid)s?|id ref"
)
_SAMPLE_ID = re.compile(
    r"(sample|mouse|patient|subject|animal|donor|run|array|specimen|individual|participant|cell line|file)s?"
    r" ?(ids?|names?|no|number)?"
)
GROUP_WORDS = (
    "group|condition|class|disease|diagnosis|phenotype|treatment|genotype|label|status|tissue|cell type|subtype|"
    "agent|type|strain|stage|time|dose"
)
SUBJECT_WORDS = "patient|subject|donor|individual|participant|volunteer|animal|mouse|mice|rat|pig|fish|plant"
NUISANCE_WORDS = (
    "batch|plate|sex|gender|age|replicate|rep|individual|patient|subject|donor|pair|date|bmi|weight|height|rin|pmi|"
    "(?:injection |run )?order"
)
# What describes a run or its file, and not the sample that was run.
RUN_WORDS = (
    "fastq|fq|bam|r1|r2|read|file|filename|path|ftp|url|uri|md5|lane|unit|flow ?cell|fraction|injection|run|assay|"
    "scan|bases|mbases|bytes|mbytes|spot|spots|size|experiment|layout|instrument|strandedness|datastore|version|"
    "comment|(?:release|create|load) date|technical|tech"
)
_SAMPLE_LABEL = re.compile(
    rf"(sample )?({GROUP_WORDS}|{NUISANCE_WORDS}|time ?point|target|outcome|response|y)(e?s| id| labels?| state)?"
)


def words(title: str) -> str:
    """'adj.P.Val' and 'adjPVal' as 'adj p val'."""
    title = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", title)
    return " ".join(re.findall(r"[^\W_]+", title.lower()))


def has_word(title: object, choices: str) -> bool:
    """Whether a title has one of the words 'a|b|c', also as a plural or an id."""
    return re.search(rf"\b({choices})(e?s|id|\d)?\b", words(str(title))) is not None


def stem(title: str) -> str:
    """A title without its digits and punctuation: what replicates have in common."""
    return re.sub(r"[\W\d_]+", "", title.lower())


def names_features(title: str) -> bool:
    """Whether a title such as 'Gene symbol' says that its column identifies features."""
    return bool(FEATURE_ID.fullmatch(words(title)))


def names_samples(title: str) -> bool:
    """Whether a title such as 'MouseID' says that its column identifies samples."""
    return bool(_SAMPLE_ID.fullmatch(words(title)))


def names_rows(title: str) -> bool:
    """Whether a title says that its column identifies features or samples."""
    return names_features(title) or names_samples(title)


def labels_samples(title: str) -> bool:
    """Whether a title such as 'batch' is that of a property of samples."""
    return bool(_SAMPLE_LABEL.fullmatch(words(title)))
